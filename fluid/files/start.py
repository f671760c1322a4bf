"""Where a trajectory or a run begins."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from fluid.files.disk import as_path
from fluid.files.document import read_document
from fluid.files.matrix_file import read_npy
from fluid.files.sheet import is_number, read_rows
from fluid.model.arm import unit
from fluid.model.arrays import SILENT, TOLERATED, exact_vector
from fluid.model.errors import InputError, shown, unknown, warn, within
from fluid.model.linear import Array, fractions, scalar
from fluid.model.system import Population, System, by_class, largest_remainder, spans

NAMED = {"empty": 0, "full": -1}


def start_state(system: System, start: Any) -> Array:
    """The exact flat state for `empty`, `full`, a file, or one list of masses for each class.

    Each list sums to the share of its class, or each sums to 1.
    """
    if isinstance(start, str) and start.lower() in NAMED:
        start = [fractions(unit(arm.states, NAMED[start.lower()], True)) for arm in system.classes]
    if not isinstance(start, str | os.PathLike):
        with within("start"):
            return _from_masses(system, start)
    path = as_path("start", start)
    if not path.suffix and not os.path.exists(path):
        raise unknown("start (no such file)", start, NAMED)
    with within(f"start: {path}"):
        if path.suffix.lower() in (".json", ".toml"):
            return _from_masses(system, read_document(path))
        if path.suffix.lower() == ".npy":
            return _from_masses(system, read_npy(path))
        return _from_masses(system, _from_sheet(system, read_rows(path)))


def _from_sheet(system: System, rows: list[Any]) -> Any:
    """One row for each class, in order or labelled with its name."""
    table: list[list[str]] = []
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        numbered = cells[1:] == [str(i) for i in range(len(cells) - 1)]
        header = not table and numbered and cells and not is_number(cells[0])
        if any(map(is_number, cells[1:] or cells)) and not (
            header and cells[0] not in system.names
        ):
            table.append(cells)
    if table and not any(is_number(cells[0]) for cells in table):
        named = {cells[0]: cells[1:] for cells in table}
        return named if len(named) == len(table) else []
    return table


def _from_masses(system: System, masses: Any) -> Array:
    count, size = len(system.classes), spans(system)[-1].stop
    if isinstance(masses, Mapping):
        for name in masses.keys() - system.names:
            raise unknown("class", name, system.names)
        masses = [masses[name] for name in system.names if name in masses]
    if not np.iterable(masses):
        raise InputError(f"must be empty, full, a file or lists of masses, not {shown(masses)}")
    masses = list(masses[: size + 1] if isinstance(masses, np.ndarray) else masses)
    if len(masses) == size and all(np.isscalar(x) or not np.iterable(x) for x in masses):
        masses = list(by_class(system, np.array(masses, dtype=object)))
    if len(masses) != count:
        raise InputError(f"give one list of masses for each of the {count} classes")
    rows = []
    for name, arm, values in zip(system.names, system.classes, masses):
        row = exact_vector(name, values, probability=True)
        if len(row) != arm.states or row.min() < 0 or row.sum() == 0:
            raise InputError(f"{name}: give {arm.states} masses of 0 or more, one for each state")
        rows.append(row)
    sums = np.array([float(row.sum()) for row in rows])
    error = min(np.abs(sums - 1).max(), np.abs(sums - np.array(system.shares, dtype=float)).max())
    if error > TOLERATED:
        raise InputError(
            f"the classes sum to {', '.join(f'{x:.6g}' for x in sums)}; make each sum to its "
            f"share ({', '.join(map(str, system.shares))}), or each to 1"
        )
    if error > SILENT:
        warn("the masses were rescaled to the shares of the classes")
    scaled = [row * (scalar(share, True) / row.sum()) for row, share in zip(rows, system.shares)]
    return np.concatenate(scaled)


def start_counts(system: System, users: Population, start: Any) -> Array:
    """The start as users in each cell, rounded within each class by largest remainder."""
    masses = by_class(system, fractions(start_state(system, start)))
    rows = [largest_remainder(row.tolist(), size) for row, size in zip(masses, users.sizes)]
    return np.concatenate(rows).astype(np.int64)
