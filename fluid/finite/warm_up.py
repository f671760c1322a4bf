"""How long each run goes before it is measured: as long as the fluid takes to settle."""

import math
from typing import NamedTuple

import numpy as np

from fluid.control.priority import Policy
from fluid.limit.fluid_map import orbit
from fluid.limit.orbits import MAX_PERIOD, SETTLED, periods
from fluid.model.linear import Array
from fluid.model.system import Population

MAX_SETTLING = 20_000
NEAR = 1e-6  # the mass that may still be on its way when a warm-up ends


class WarmUp(NamedTuple):
    """`memory` is the fluid's relaxation time in slots, and `enough` whether it has settled."""

    slots: int
    memory: float
    enough: bool


def warm_up(
    crowd: Population, policy: Policy, starts: list[Array], least: int, most: int
) -> WarmUp:
    """From `least` slots, up to `most` or the cap, whichever is more."""
    z, steps, stretch, moved = np.array(starts) / crowd.users, 0, 16, []
    work = sum(arm.states**2 for arm in crowd.system.classes)
    while steps < min(MAX_SETTLING, 2e10 / work):
        path = orbit(crowd.system, policy, z, stretch)
        z, steps = path[-1], steps + stretch
        if periods(path).all():
            return WarmUp(max(steps, least), max(1.0, steps / -math.log(SETTLED)), True)
        moved.append((steps, np.abs(path[:-1] - z).sum(axis=2).min(axis=0).max()))
        stretch = min(steps, MAX_PERIOD)
    # What is left to go follows from how fast the steps have been shrinking.
    (then, before), last = moved[len(moved) // 2], moved[-1][1]
    if last < before:
        memory = (steps - then) / math.log(before / last)
        needed = steps + math.ceil(memory * max(0.0, math.log(last * memory / NEAR)))
        if needed <= max(steps, least, most):
            return WarmUp(max(needed, least), memory, True)
    return WarmUp(max(steps, least, most), steps / -math.log(SETTLED), False)
