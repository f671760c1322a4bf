"""Runs the notebooks and saves their outputs, so that they read well without being run."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=300, record_timing=False)
    client.widget_registry.clear()  # answering an Output widget can make it miss the kernel's reply
    client.execute(cwd=FOLDER)
    notebook.metadata.pop("widgets", None)  # a saved slider cannot redraw anything
    return notebook


if __name__ == "__main__":
    for path in NOTEBOOKS:
        nbformat.write(executed(path), path)
