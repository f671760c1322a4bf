"""The index in multiple precision, for large arms that are too delicate for doubles.

No discount is approached as β = 1 − 2⁻ᵏ. k is doubled, and the precision with it, until two runs
agree. An index beyond 2^(k/2) times the costs in both runs is infinite in the limit.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from fluid.index.price_path import Crossing, Witness, follow_prices
from fluid.model.arm import Tables
from fluid.model.errors import InputError
from fluid.model.linear import Array, identity, scalar, to_flint

MAX_PRECISE_STATES = 1_000
_HELD_BACK = 24


class _Policy:
    """The lines of the current policy, kept by the rank-one updates of `fast_index`."""

    def __init__(self, arm: Tables, beta: fmpq, infinite: float) -> None:
        size = self.size = len(arm.passive)
        self.infinite = arb(infinite)
        self.serve = np.ones(size, dtype=bool)
        active = arb_mat(to_flint(arm.active))
        change = (active - arb_mat(to_flint(arm.passive))) * arb(beta)
        system = arb_mat(to_flint(identity(size, True))) - active * arb(beta)
        transposed = system.transpose().solve(change.transpose(), algorithm="approx")
        self.response = transposed.transpose().mid()
        outlay = arb_mat([[cost, 1] for cost in arm.active_cost])
        immediate = arb_mat([[extra, 1] for extra in arm.active_cost - arm.passive_cost])
        self.lines = (immediate + self.response * outlay).mid()
        self._clear()

    def _clear(self) -> None:
        self.held = 0
        self.left, self.right = arb_mat(self.size, _HELD_BACK), arb_mat(_HELD_BACK, self.size)

    def _switch(self, s: int) -> None:
        states, held = range(self.size), range(_HELD_BACK)
        column = arb_mat([[self.response[i, s]] for i in states])
        column -= self.left * arb_mat([[self.right[k, s]] for k in held])
        row = arb_mat([[self.response[s, j] for j in states]])
        row -= arb_mat([[self.left[s, k] for k in held]]) * self.right
        pivot = column[s, 0].mid() + (1 if self.serve[s] else -1)
        column = (column.mid() * (1 / pivot).mid()).mid()
        self.lines = (self.lines - column * arb_mat([[self.lines[s, 0], self.lines[s, 1]]])).mid()
        for i, (down, across) in enumerate(zip(column.entries(), row.mid().entries())):
            self.left[i, self.held], self.right[self.held, i] = down, across
        self.serve[s] = not self.serve[s]
        self.held += 1
        if self.held == _HELD_BACK:
            self.response = (self.response - self.left * self.right).mid()
            self._clear()

    def crossings(self, serve: Array) -> list[Crossing]:
        for state in np.flatnonzero(serve != self.serve):
            self._switch(int(state))
        found = []
        for base, slope in self.lines.tolist():
            if abs(base) < abs(slope) * self.infinite:
                found.append(Crossing((-base / slope).mid(), slope > 0))
            else:
                found.append(Crossing(math.inf if base < 0 else -math.inf, True))
        return found


def _run(arm: Tables, discount: Fraction, k: int, scale: float) -> list[float] | Witness | None:
    beta = scalar(discount, True) if discount < 1 else 1 - fmpq(1, 2**k)
    with ctx.workprec(4 * k + 128):
        policy = _Policy(arm, beta, scale * 2.0 ** (k // 2))
        try:
            found = follow_prices(
                policy.crossings,
                policy.size,
                lambda price: (price + (abs(price) * 2.0**-42 + scale * 2.0**-60)).mid(),
            )
        except FloatingPointError:
            return None
        return found if isinstance(found, Witness) else [float(price) for price in found]


def precise_index(arm: Tables, discount: Fraction) -> list[Any] | Witness:
    scale = max(abs(float(cost)) for cost in (*arm.passive_cost, *arm.active_cost)) or 1.0
    previous = None
    for k in (80, 160, 320, 640):
        current = _run(arm, discount, k, scale)
        comparable = (
            current is not None and previous is not None and type(current) is type(previous)
        )
        if comparable and np.allclose(np.array(current), np.array(previous), 1e-11, scale * 1e-15):
            assert current is not None
            return current
        previous = current
    raise InputError(
        "index: the discounted index has not settled by a discount of 1 − 2^-640; "
        "give a discount, or use the policy lp-priority"
    )
