"""The dual side of the relaxed problem: Bellman's equation (9) at a given price."""

from typing import NamedTuple

import numpy as np

from fluid.index.chain import PoissonEquation
from fluid.model.arm import Tables, tables
from fluid.model.linear import Array, Scalar, is_exact, product, scalar
from fluid.model.system import System, spans


class Duals(NamedTuple):
    """`value` bounds every policy's cost from below. `reduced` is [action, cell], and ≥ 0."""

    value: Scalar
    reduced: Array


def duals(system: System, price: Scalar, serve: Array, exact: bool) -> Duals:
    """Solve (9) for each class by policy iteration, from the cells marked in `serve`."""
    value, parts = -price * scalar(system.alpha, exact), []
    for arm, share, span in zip(system.classes, system.shares, spans(system)):
        gain, reduced = _bellman(tables(arm, exact), price, serve[span])
        value += scalar(share, exact) * gain
        parts.append(reduced)
    return Duals(value, np.hstack(parts))


def _bellman(arm: Tables, price: Scalar, serve: Array) -> tuple[Scalar, Array]:
    """The least long-run cost of one arm that pays `price` for service, and its reduced costs."""
    exact = is_exact(arm.passive)
    arm = arm._replace(active_cost=arm.active_cost + price)
    costs = np.array([arm.passive_cost, arm.active_cost])
    visited = set()
    while serve.tobytes() not in visited:
        visited.add(serve.tobytes())
        matrix, cost = arm.under(serve)
        gain, bias = PoissonEquation(matrix).solve(cost)
        noise = 0 if exact else 1e-13 * (np.abs(costs).max() + np.abs(bias).max())
        drift = np.array([product(moves, gain) - gain for moves in arm[:2]])
        excess = costs - gain + np.array([product(moves, bias) - bias for moves in arm[:2]])
        other = (np.where(serve, 0, 1), np.arange(len(serve)))
        switch = drift[other] < -noise
        if not switch.any():
            switch = (drift[other] <= noise) & (excess[other] < -noise)
        serve = serve ^ switch
    # If the best gain depends on the start, a multiple of it added to the bias restores
    # feasibility for the least gain, which is what the linear program sees.
    rising = drift > noise
    weight = max([0, *(-excess[rising] / drift[rising])])
    reduced = excess + weight * drift + (gain - gain.min())
    if not exact:
        if reduced.min() < -1e3 * noise or noise > 1e-7 * np.abs(costs).max():
            raise FloatingPointError("policy iteration lost its accuracy")
        reduced[reduced <= 100 * noise] = 0
    return gain.min(), reduced
