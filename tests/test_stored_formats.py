"""Files as a release wrote them. They are never regenerated: each format keeps its own folder."""

import shutil

import pytest

import fluid

from support import REFERENCE, ROOT

FOLDERS = sorted((ROOT / "tests" / "stored").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: f"format {folder.name}")
def test_stored_files_open_whole(folder, tmp_path):
    system = fluid.load(folder / "model.toml")
    assert str(fluid.solve(system).cost_exact) == REFERENCE["borderline"]["cost_exact"]
    assert fluid.check(folder / "certificate.json", system).valid
    out = shutil.copy(folder / "unfinished-sweep.csv", tmp_path)
    result = fluid.sweep(system, "alpha=0.4,0.5,0.6", out, slots=100, workers=1)
    assert (result.resumed, result.points, result.failed) == (2, 3, 0)
    assert result.rows[0]["bound"] == REFERENCE["borderline"]["cost"]


def test_a_stored_trap_and_a_stored_process_open():
    folder = ROOT / "tests" / "stored" / "2"
    assert fluid.check(folder / "trap.json", fluid.load("sensors")).valid
    found = fluid.refine(fluid.load(folder / "process.toml"))
    assert found.first_order["jobs"] == pytest.approx(0.8490655377)
