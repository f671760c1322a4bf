import json
import re
import shutil

import pytest
from matplotlib import pyplot
from playwright.sync_api import sync_playwright

import fluid
from fluid.view.pages import report as reporting

from support import REFERENCE, ROOT

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.mark.parametrize("name", REFERENCE)
def test_every_reference_model_gets_a_whole_report(cli, tmp_path, name):
    assert cli("report", name, "--out", tmp_path).status == 0
    data = json.loads((tmp_path / "report.json").read_text())
    assert data["solve"]["cost"] == pytest.approx(REFERENCE[name]["cost"], 1e-14)
    assert {"index", "trajectory", "spectrum", "attractor", "kurtz", "gap"} <= data.keys()
    assert ("verify" in data) == (
        name in ("two-class", "three-class", "fairness", "twins", "singular")
    )
    assert (tmp_path / "index.html").read_text().count("<img") >= 12


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_report_works_offline_in_a_browser_at_phone_width(tmp_path, hostile):
    written = fluid.report(fluid.load(hostile.path), tmp_path)
    problems, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size({"width": 360, "height": 700})
        page.goto(f"file://{written.page}")
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.evaluate("[...document.images].every(i => i.naturalWidth && i.width > 250)")
        assert page.evaluate("document.scripts.length") == 0
        top, bottom = (
            page.locator("mfrac").first.locator("> *").nth(k).bounding_box() for k in (0, 1)
        )
        assert top["y"] + top["height"] <= bottom["y"]
        assert not [text for text in page.locator("math").all_text_contents() if "\\" in text]
        text = page.inner_text("body")
    assert [name for name in [*hostile.names, "=<b>"] if name not in text] == []
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [f"file://{written.page}"]


def test_a_failed_run_leaves_the_earlier_report_whole(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    before = {"index.html": "old page", "report.json": "old data"}
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(reporting, "page", full_disk)
    with pytest.raises(fluid.InputError, match="No space left"):
        fluid.report(fluid.load("cycle"), tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == before


def test_the_figures_command_redraws_the_committed_set(tmp_path):
    fluid.figures(tmp_path, quick=True)
    assert sorted(p.name for p in tmp_path.iterdir()) == sorted(
        p.name for p in (ROOT / "figures").iterdir()
    )
    page = (tmp_path / "README.md").read_text()
    assert len(re.findall(r"\*\*The paper\.\*\*.*\n.*\n- \*\*Measured", page)) == 9


def test_plot_draws_on_the_axes_that_it_is_given():
    run = fluid.trajectory(fluid.load("three-class"), "full", 6, 600, 1)
    _, ax = pyplot.subplots()
    assert fluid.plot(run, ax=ax, kind="distance") is ax
    assert ax.lines[0].get_ydata().tolist() == run.distance.tolist()
    assert len(fluid.plot(run).figure.axes) == 2
    pyplot.close("all")


@pytest.mark.parametrize(
    ("vary", "maps"),
    [("alpha=0.3,0.5", 0), ("users=10,1000 policy=whittle,fair", 0), ("alpha=0.3,0.5 L=2,3", 5)],
)
def test_a_sweep_is_curves_for_one_parameter_and_a_map_for_two(tmp_path, vary, maps):
    result = fluid.sweep(
        fluid.load("fairness"), vary.split(), tmp_path / "s.csv", slots=200, workers=1
    )
    assert sum(len(ax.images) for ax in fluid.plot(result).figure.axes) == maps
    pyplot.close("all")


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_plot_file_has_the_format_of_its_name(cli, tmp_path, suffix, start):
    assert cli("attractor", "cycle", "--plot", tmp_path / f"a.{suffix}").status == 0
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)
