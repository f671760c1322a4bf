import re

import nbformat
import pytest
from run_notebooks import NOTEBOOKS, executed

import fluid
import symbolic


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_cleanly_on_the_public_api_and_is_saved_with_its_plots(path):
    saved = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert any("image/png" in out.get("data", {}) for cell in saved for out in cell.outputs)
    source = "\n".join(cell.source for cell in saved)
    for package in (fluid, symbolic):
        assert set(re.findall(rf"(?<![\w.]){package.__name__}\.(\w+)", source)) <= set(
            package.__all__
        )
    outputs = [out for cell in executed(path).cells for out in cell.get("outputs", [])]
    assert not [out for out in outputs if out.output_type == "error"]
    assert any("image/png" in out.get("data", {}) for out in outputs)
