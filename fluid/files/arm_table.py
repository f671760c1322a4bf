"""A CSV file with a row for each arm."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fluid.files.disk import replacing
from fluid.model.linear import Array

PART = 50_000


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which marks text."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        for first in range(0, len(next(iter(columns.values()))), PART):
            parts = (
                map(_cell, column[first : first + PART].tolist()) for column in columns.values()
            )
            writer.writerows(zip(*parts))
