"""One strict order of cells, shared by the map, Q and the simulators."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluid.index.whittle import whittle_index
from fluid.model.errors import InputError, shown
from fluid.model.linear import Array
from fluid.model.system import System, cell_costs, memoised, owners

TIE = 1e-11


@dataclass(frozen=True, eq=False)
class Policy:
    """`order` lists the cells that may be served, first served first, by their flat positions.

    It is None for `random`, which has no priorities. `scores` are what the order was sorted by.
    """

    name: str
    order: Array | None
    scores: Sequence[Any] | None = None


def ranked(
    system: System, name: str, scores: Sequence[Any], exact: bool, first: Sequence[Any] = ()
) -> Policy:
    """Highest score first. Ties go by `first` if given, then class order, then the higher state.

    Floating-point scores that differ by no more than rounding are tied.
    """
    levels = list(scores) if exact else _levelled(system, np.array(scores, dtype=float))
    owner = owners(system)
    order = sorted(
        range(len(levels)), key=lambda c: (-levels[c], -first[c] if first else 0, owner[c], -c)
    )
    if system.budget == "at-most":
        order = [c for c in order if levels[c] >= 0]
    return Policy(name, np.array(order, dtype=np.int64), scores)


def _levelled(system: System, scores: Array) -> list[float]:
    """`scores`, with each run of nearly equal values made equal."""
    spread = np.ptp(cell_costs(system), axis=None)
    floor = min(1e-13 * spread, 1e-13 * np.abs(scores[np.isfinite(scores)]).max(initial=0))
    levels = np.where(np.abs(scores) <= floor, 0.0, scores).tolist()
    level = -np.inf
    for cell in np.argsort(levels):
        if not levels[cell] - level <= TIE * abs(level) + floor or level == -np.inf:
            level = levels[cell]
        levels[cell] = level
    return levels


@memoised
def whittle_policy(system: System) -> Policy:
    index = whittle_index(system)
    scores: list[Any] = []
    for found in index.classes:
        if found.witness is not None or found.values is None:
            raise InputError(
                f"policy: class {shown(found.name)} is not indexable, so it has no Whittle index "
                "(the command index shows why); use the policy lp-priority"
            )
        scores.extend(found.exact_values or found.values.tolist())
    return ranked(system, "whittle", scores, index.exact)
