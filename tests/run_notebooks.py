"""Runs the notebooks and saves their outputs, so that they read well without being run."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
WIDGET = "application/vnd.jupyter.widget-view+json"


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=300, record_timing=False)
    client.widget_registry.clear()  # answering an Output widget can make it miss the kernel's reply
    client.execute(cwd=FOLDER)
    notebook.metadata.pop("widgets", None)  # a saved slider cannot redraw anything
    for cell in notebook.cells:
        if widgets := [out for out in cell.get("outputs", []) if WIDGET in out.get("data", {})]:
            cell.outputs = widgets  # what a widget draws would otherwise be saved beside it
    return notebook


if __name__ == "__main__":
    for path in NOTEBOOKS:
        nbformat.write(executed(path), path)
