"""The index of any arm, by following an optimal policy as the price of service rises.

Under a fixed policy, serving state s once costs `base[s] + price·slope[s]` more than resting it.
The optimal policy changes only where one of these lines crosses 0, and there policy iteration
finds the policy that is optimal just above the price. This handles ties, states that never change
action, and states that are served again, which is the failure of Definition 4.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluid.model.linear import Array, Scalar


class Witness(NamedTuple):
    """A state that rests from one price on, and is served again from a higher one."""

    state: int
    rests_at: float
    served_again_at: float


class Crossing(NamedTuple):
    """Resting is better above `price` if `rising`, and below it otherwise. `price` may be ±inf."""

    price: Scalar
    rising: bool


Crossings = Callable[[Array], list[Crossing]]


def finite(price: Scalar) -> bool:
    return not (isinstance(price, float) and math.isinf(price))


def _at_most(price: Scalar, other: Scalar) -> bool:
    if finite(price) and finite(other):
        return bool(price <= other)
    return (0 if finite(price) else price) <= (0 if finite(other) else other)


def follow_prices(
    crossings: Crossings, states: int, just_above: Callable[[Scalar], Scalar] = lambda price: price
) -> list[Any] | Witness:
    """The index of each state, or a witness that there is none.

    `crossings` evaluates the policy that serves the marked states. Crossings up to
    `just_above(price)` count as tied with the price.
    """
    serve = np.ones(states, dtype=bool)
    index: list[Any] = [math.inf] * states
    price: Scalar = -math.inf
    lines = crossings(serve)
    while True:
        before, edge = serve, just_above(price) if finite(price) else price
        visited = set()
        while True:
            better = np.array([_at_most(line.price, edge) != line.rising for line in lines])
            if (better == serve).all():
                break
            if better.tobytes() in visited:
                raise FloatingPointError("policy iteration cycles at this precision")
            visited.add(better.tobytes())
            serve, lines = better, crossings(better)
        for state in np.flatnonzero(serve & ~before):
            return Witness(int(state), float(index[state]), float(price))
        for state in np.flatnonzero(before & ~serve):
            index[state] = price
        ahead = [p for p, _ in lines if finite(p) and not _at_most(p, edge)]
        if not ahead:
            return index
        price = min(ahead)
