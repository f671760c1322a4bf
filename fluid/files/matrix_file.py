"""Matrices and lists of numbers from .csv and .npy files."""

from pathlib import Path
from typing import Any

import numpy as np

from fluid.files.disk import check_file
from fluid.files.sheet import Row, is_number, is_word, read_rows
from fluid.model.errors import InputError, shown
from fluid.model.limits import EXACT_STATES, MAX_DATA_BYTES, MAX_STATES, check_states
from fluid.model.linear import Array
from fluid.model.numbers import rational

_SPARE = 20  # rows and columns of titles and labels


def read_npy(path: Path) -> Array:
    """The array in a .npy file, mapped so that its size can be refused before it is loaded."""
    check_file(path, MAX_DATA_BYTES)
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OSError, EOFError, SyntaxError, OverflowError):
        raise InputError(
            "is not a whole .npy file of plain numbers (pickled objects are never loaded); "
            "save a float array with numpy.save"
        ) from None
    if array.dtype.kind not in "fiu" or array.ndim == 0:
        raise InputError(f"holds {array.dtype} of shape {array.shape}; save an array of reals")
    return array


def read_matrix(path: Path) -> Any:
    """A square matrix. Titles, a header row and a label column are recognised and left out."""
    if path.suffix.lower() == ".npy":
        return read_npy(path)
    rows = _numeric_block(path)
    width = len(rows[0].cells)
    numbered_top = _counts_states(rows[0].cells)
    if len(rows) == width + 1 and numbered_top:
        rows = rows[1:]
    elif len(rows) + 1 == width and _counts_states([row.cells[0] for row in rows]):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    elif len(rows) != width:
        raise InputError(
            f"line {rows[0].line}: {len(rows)} rows of {width} numbers start here; give a square "
            "matrix, and with decimal commas separate the cells by ; or tabs"
        )
    check_states(len(rows))
    if len(rows) > EXACT_STATES:
        return np.array([_floats(row) for row in rows])
    return [_numbers(row, probability=True) for row in rows]


def read_list(path: Path) -> Any:
    """One row or one column of numbers."""
    if path.suffix.lower() == ".npy":
        return read_npy(path)
    rows = _numeric_block(path)
    if len(rows) > 1 and len(rows[0].cells) > 1:
        raise InputError(
            f"line {rows[1].line}: a second row of several numbers; keep one row or one column, "
            "written with decimal points"
        )
    return [number for row in rows for number in _numbers(row)]


def _numeric_block(path: Path) -> list[Row]:
    rows, heading = (
        [row for row in read_rows(path, MAX_STATES + _SPARE) if row.has_content()],
        Row(0, []),
    )
    for row in rows:
        while not row.cells[-1]:
            row.cells.pop()
    while rows and not any(map(is_number, rows[0].cells[1:] or rows[0].cells)):
        heading = rows.pop(0)
    if not rows:
        raise InputError("holds no numbers; separate them by commas, semicolons or tabs")
    while not any(row.cells[0] for row in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    corner, top = rows[0].cells[0], rows[0].cells[1:]
    if len(rows) > 1 and not is_number(corner) and _counts_states(top):
        labels = [row.cells[0] for row in rows[1:]]
        if len(labels) == len(top):
            _check_same_order(rows[0], labels)
            rows = [Row(line, cells[1:]) for line, cells in rows[1:]]
    if len(rows) > 1 and all(is_word(row.cells[-1]) for row in rows):  # labels or remarks, last
        _check_same_order(heading, [row.cells.pop() for row in rows])
    if all(row.cells and is_word(row.cells[0]) for row in rows):
        _check_same_order(heading, [row.cells.pop(0) for row in rows])
    width = len(rows[-1].cells)
    if len(rows[0].cells) == width - 1 == len(rows) - 1 and _counts_states(rows[0].cells):
        del rows[0]  # numbered columns, with no corner cell above the row labels
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"line {row.line}: has {len(row.cells)} cells where line {rows[0].line} has "
                f"{len(rows[0].cells)}; fill every cell, and with decimal commas separate by ;"
            )
    return rows


def _check_same_order(heading: Row, labels: list[str]) -> None:
    columns = [cell for cell in heading.cells if cell in labels][-len(labels) :]
    if columns != labels and sorted(columns) == sorted(labels):
        raise InputError(
            f"line {heading.line}: the columns list the states in another order than the rows; "
            "sort both alike"
        )


def _counts_states(cells: list[str]) -> bool:
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _numbers(row: Row, probability: bool = False) -> list[Any]:
    if "" in row.cells:
        column = row.cells.index("") + 1
        raise InputError(
            f"line {row.line}: number {column} is empty in {shown(row.cells)}; write 0"
        )
    return [rational(f"line {row.line}", cell, probability=probability) for cell in row.cells]


def _floats(row: Row) -> Array:
    try:
        return np.array([cell.replace(",", ".") for cell in row.cells], dtype=float)
    except ValueError:
        return np.array(_numbers(row, probability=True), dtype=float)
