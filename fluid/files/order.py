"""A user's own priority order of cells."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fluid.files.disk import as_path
from fluid.files.document import folded, keyed, read_document
from fluid.files.sheet import read_rows
from fluid.model.errors import InputError, shown, unknown, within
from fluid.model.linear import Array
from fluid.model.numbers import whole
from fluid.model.system import Cell, System, cells

OWN = "order:"


def _listed(policy: Any) -> Any:
    if isinstance(policy, str) and policy.lower().startswith(OWN):
        return [item.strip() for item in policy[len(OWN) :].split(",")]
    if not isinstance(policy, str | os.PathLike):
        return policy
    path = as_path("policy", policy)
    with within(str(path)):
        if path.suffix.lower() in (".json", ".toml"):
            document = read_document(path)
            return keyed(document, ["order"]).get("order") if type(document) is dict else document
        rows = [[c for c in row.cells if c] for row in read_rows(path) if row.has_content()]
        for place, row in enumerate(rows):
            if {"class", "state"} <= set(header := list(map(folded, row))):
                below = (dict(zip(header, cells)) for cells in rows[place + 1 :])
                return [(cells.get("class"), cells.get("state")) for cells in below]
        return [row if len(row) > 1 else row[0] for row in rows]


def own_order(system: System, policy: Any) -> Array:
    """The flat positions of the cells in a list, in `order:…` text or in a file."""
    items = _listed(policy)
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        raise InputError(f"must be a name or a list of (class, state) pairs, not {shown(items)}")
    position = {cell: c for c, cell in enumerate(cells(system))}
    order = []
    for item in items:
        cell = _cell(system, item)
        if cell not in position:
            raise InputError(f"{cell} is listed twice; keep one")
        order.append(position.pop(cell))
    if position and system.budget == "exactly":
        raise InputError(
            f'{next(iter(position))} is not listed; list every cell, or set budget = "at-most"'
        )
    return np.array(order, dtype=np.int64)


def _cell(system: System, item: Any) -> Cell:
    if isinstance(item, Mapping):
        keys = keyed(item, ("class", "state"))
        item = keys.get("class"), keys.get("state")
    elif isinstance(item, str) and ":" in item:
        item = item.rsplit(":", 1)
    elif not isinstance(item, list | tuple) and len(system.names) == 1:
        item = system.names[0], item
    if not isinstance(item, list | tuple) or len(item) != 2:
        raise InputError(f"{shown(item)} is no cell; write a class and a state, as in light:3")
    name, state = item
    if name not in system.names:
        raise unknown("class", name, system.names)
    top = system.classes[system.names.index(name)].states - 1
    return Cell(name, whole(f"state of {name}", state, 0, top))
