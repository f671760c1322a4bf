"""A measured trace: one packet count for each slot, from one column of a file."""

import os
import re
from collections import Counter
from functools import lru_cache
from pathlib import Path

from fluid.files.disk import as_path
from fluid.files.document import folded
from fluid.files.matrix_file import read_npy
from fluid.files.sheet import Row, is_number, is_word, read_rows
from fluid.model.errors import InputError, shown, unknown, warn, within
from fluid.model.numbers import whole

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\W*", re.IGNORECASE)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def read_trace(path: str | os.PathLike[str], column: str | None = None) -> list[int]:
    """The packet counts in `column` of a .csv file, or in a one-dimensional .npy file.

    `column` may be left out if the file has only one. No cell is ever dropped silently.
    """
    file = as_path("trace", path)
    with within(str(file)):
        if file.suffix.lower() == ".npy":
            array = read_npy(file)
            if array.ndim != 1 or column is not None:
                raise InputError("a .npy trace must have one dimension, and takes no column")
            return [whole(f"entry {i}", x, 0) for i, x in enumerate(array.tolist())]
        return _read_column(file, column)


def _read_column(path: Path, column: str | None) -> list[int]:
    rows = read_rows(path)
    filled = [row for row in rows if row.has_content()]
    header, position = _named(filled, column) if column is not None else _only(filled)
    data = [row for row in filled if header is None or row.line > header.line]
    if not data:
        raise InputError("holds no packet counts; give one row for each slot")
    width = _width(header or data[0])
    if width == 1:
        _check_gaps([row for row in rows if (header or data[0]).line < row.line < data[-1].line])
    counts = []
    for row in data:
        line, cells = row
        if _width(row) > max(width, len(header.cells) if header else 0):
            raise InputError(
                f"line {line}: has more cells than the first row; with decimal commas or "
                "thousands separators, separate the cells by ; or tabs"
            )
        if row is data[-1] and position > 0 and _TOTAL.fullmatch(cells[0]):
            raise InputError(f"line {line}: {shown(cells[0])} looks like a summary; delete the row")
        try:
            counts.append(_count(cells[position] if position < len(cells) else ""))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return counts


def _width(row: Row) -> int:
    width = len(row.cells)
    while not row.cells[width - 1]:
        width -= 1
    return width


def _named(rows: list[Row], column: str) -> tuple[Row, int]:
    """The header row and the column's place in it. A title may repeat the column's name."""
    wanted = folded(column)
    found = [row for row in rows[:50] if wanted in map(folded, row.cells)]
    if not found:
        names = max(rows[:10], key=lambda row: sum(map(is_word, row.cells)), default=Row(0, []))
        if not any(map(is_word, names.cells)):
            raise InputError(f"has no header row with the column {shown(column)}; add one")
        raise unknown("column", column, filter(None, names.cells))
    header = max(found, key=_width)
    keys = [folded(cell) for cell in header.cells]
    if keys.count(wanted) > 1:
        raise InputError(f"line {header.line}: two columns are called {shown(column)}; rename one")
    return header, keys.index(wanted)


def _only(rows: list[Row]) -> tuple[Row | None, int]:
    """The last heading and the place of the one column of numbers below it."""
    header = None
    for row in rows:
        words = [cell for cell in row.cells if cell]
        if any(map(is_number, words)) or not any(map(is_word, words)):
            break
        # Under a heading, a narrower row has lost its count, and "about 3" is a spoiled one.
        spoiled = len(words) == 1 and any(map(is_number, words[0].split()))
        if header and (spoiled or len(words) < min(len(row.cells), _width(header))):
            break
        header = row
    data = [row for row in rows if header is None or row.line > header.line]
    numeric = Counter(
        i for row in data[:1000] for i, cell in enumerate(row.cells) if is_number(cell)
    )
    if len(numeric) > 1 and not (header and _width(header) == 1):
        names = f" ({', '.join(filter(None, header.cells))})" if header else ", under a header"
        raise InputError(
            f"line {data[0].line}: has several columns of numbers; name one with column{names}"
        )
    return header, min(numeric, default=0)


def _check_gaps(rows: list[Row]) -> None:
    """In a single column, a blank line may be a blank row or a missing count."""
    for row in rows:
        if row.cells == [""]:
            raise InputError(f"line {row.line}: the packet count is empty; write 0 or a count")
    if blank := [row.line for row in rows if not any(row.cells)]:
        warn(
            f"line {blank[0]}: skipped {len(blank)} blank line(s); "
            "write 0 there if no packet arrived"
        )


@lru_cache(maxsize=4096)
def _count(cell: str) -> int:
    if not cell:
        raise InputError("the packet count is empty; write 0 or a count")
    if _AMBIGUOUS.fullmatch(cell):
        raise InputError(f"{shown(cell)} is ambiguous; write the count without separators")
    return whole("packet count", cell, 0)
