"""The fixed point of a priority order, found as in Proposition 8.

Serving the first j cells of the order in full uses a long-run share S(j) of the channels. Where
S(j − 1) < α ≤ S(j), mixing the two stationary laws meets the budget (30), and the mixture is a
fixed point of the fluid map with cell j served in part.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fluid.control.priority import Policy
from fluid.index.chain import stationary_laws
from fluid.index.price_path import finite
from fluid.model.arm import tables
from fluid.model.linear import Array, Scalar, scalar
from fluid.model.system import System, spans

EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """Masses by cell, in the system's arithmetic.

    `place` is the position in the order of the partly served cell, or the length of the order if
    budget is left over. `theta` weighs the law in which that cell rests, and `price` is the cost
    that one more channel would save.
    """

    mass: Array
    served: Array
    place: int
    theta: Scalar
    price: Scalar
    cost: Scalar
    singular: bool


def flow_cost(system: System, mass: Array, served: Array, exact: bool) -> Scalar:
    """The cost per user of one slot, as in (31)."""
    total: Any = 0
    for arm, span in zip(system.classes, spans(system)):
        numbers = tables(arm, exact)
        total = total + (mass - served)[..., span] @ numbers.passive_cost
        total = total + served[..., span] @ numbers.active_cost
    return total


def fixed_point(system: System, policy: Policy, price: float | None = None) -> FixedPoint:
    """Where a chain has several recurrent classes, the cheapest at the going price is taken."""
    exact, order = system.exact, policy.order
    alpha = scalar(system.alpha, exact)
    if order is None:
        return _of_random_service(system)
    laws: dict[tuple[int, bytes], list[Array]] = {}

    def serving(count: int) -> tuple[Array, Array]:
        serve = np.zeros(spans(system)[-1].stop, dtype=bool)
        serve[order[:count]] = True
        going = price
        if going is None and policy.name == "whittle" and policy.scores and len(order):
            going = _inside(policy, count)
        parts = []
        for k, (arm, span) in enumerate(zip(system.classes, spans(system))):
            matrix, cost = tables(arm, exact).under(serve[span])
            if (key := (k, serve[span].tobytes())) not in laws:
                laws[key] = stationary_laws(matrix)
            outlay = cost.astype(float) + (going or 0.0) * serve[span]
            law = min(laws[key], key=lambda law: law.astype(float) @ outlay)
            parts.append(law * scalar(system.shares[k], exact))
        mass = np.concatenate(parts)
        return mass, np.where(serve, mass, mass * 0)

    enough = alpha if exact else alpha - EDGE
    low, high, zero = 0, len(order), scalar(0, exact)
    upper = serving(high)
    if upper[1].sum() < enough:
        return FixedPoint(*upper, high, zero, zero, flow_cost(system, *upper, exact), False)
    while high - low > 1:
        middle = (low + high) // 2
        trial = serving(middle)
        if trial[1].sum() < enough:
            low = middle
        else:
            high, upper = middle, trial
    lower = serving(low)
    width = upper[1].sum() - lower[1].sum()
    singular = bool(upper[1].sum() <= (alpha if exact else alpha + EDGE))
    theta = zero if singular else (upper[1].sum() - alpha) / width
    mass, served = (theta * below + (1 - theta) * above for below, above in zip(lower, upper))
    saving = flow_cost(system, *lower, exact) - flow_cost(system, *upper, exact)
    cost = flow_cost(system, mass, served, exact)
    singular = singular or bool(served[order[low]] == 0)
    return FixedPoint(mass, served, low, theta, saving / width, cost, singular)


def _inside(policy: Policy, count: int) -> float:
    """A price at which serving the first `count` cells of Whittle's order is optimal."""
    assert policy.order is not None and policy.scores is not None
    ends = [policy.scores[c] for c in policy.order[max(count - 1, 0) : count + 1]]
    return float(np.mean([float(end) for end in ends if finite(end)] or [0.0]))


def _of_random_service(system: System) -> FixedPoint:
    exact = system.exact
    alpha, parts = scalar(system.alpha, exact), []
    for arm, share in zip(system.classes, system.shares):
        numbers = tables(arm, exact)
        law = stationary_laws(alpha * numbers.active + (1 - alpha) * numbers.passive)[0]
        parts.append(law * scalar(share, exact))
    mass, zero = np.concatenate(parts), scalar(0, exact)
    cost = flow_cost(system, mass, alpha * mass, exact)
    return FixedPoint(mass, alpha * mass, 0, zero, zero, cost, False)
