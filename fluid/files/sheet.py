"""Delimited text as spreadsheets and people save it, split into rows of cells."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from fluid.files.disk import read_text
from fluid.model.errors import InputError
from fluid.model.limits import MAX_DATA_BYTES, check_size
from fluid.model.numbers import parse

_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|na|n/a|null|none|#\S+[!?]|#n/a", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def has_content(self) -> bool:
        """Whether it is neither blank nor a comment. A spreadsheet's #N/A is no comment."""
        return any(self.cells) and not (self.cells[0] + " ").startswith("# ")


def is_number(cell: str) -> bool:
    return parse(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is a heading or a label, rather than a number or a missing one."""
    return any(map(str.isalpha, cell)) and not (is_number(cell) or _MISSING.fullmatch(cell))


def read_rows(path: Path, most: int | None = None) -> list[Row]:
    """Every row, with trimmed cells, and at most `most` each way. A blank line has no cells."""
    text = read_text(path, MAX_DATA_BYTES)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, filled = [], 0
    try:
        for cells in reader:
            rows.append(Row(reader.line_num, [cell.strip() for cell in cells]))
            filled += any(cells)
            if most is not None:
                check_size("rows or columns", max(filled, len(cells)), most, "use fewer states")
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check the quotes") from None
    blank = {i for i, line in enumerate(text.split("\n"), 1) if not line.strip()}
    return [Row(row.line, []) if row.line in blank else row for row in rows]


def _separator(text: str) -> str:
    """The separator on most of the last lines. A comma may be a decimal one, so it comes late."""
    tail = text[-200_000:].split("\n")
    lines = [re.sub(r'"[^"]*"', "0", line) for line in tail if line.strip()][-50:]
    for separator in "\t;|":
        if 2 * sum(separator in line.rstrip(" ") for line in lines) > len(lines):
            return separator
    spaced = sum(
        len(words) > 1 and all(map(is_number, words[1:])) for words in map(str.split, lines)
    )
    listed = sum(", " in line for line in lines)
    return " " if 2 * spaced > len(lines) and 2 * listed <= len(lines) and _plain(lines) else ","


def _plain(lines: list[str]) -> bool:
    """Whether the last line starts with a number or a label, rather than a date and a comma."""
    first = lines[-1].split()[0]
    return is_number(first) or "," not in first
