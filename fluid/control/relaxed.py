"""The optimum of the relaxed problem, with a dual solution that certifies it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from fluid.control.duals import duals
from fluid.control.fixed_point import FixedPoint, fixed_point
from fluid.control.linear_program import Vertex, optimal_vertex
from fluid.control.priority import Policy, ranked, whittle_policy
from fluid.index.price_path import finite
from fluid.index.whittle import whittle_index
from fluid.model.errors import InputError, choice
from fluid.model.linear import Array, Scalar, fraction, fractions, is_exact
from fluid.model.queue import Queue
from fluid.model.result import NOT_IN_JSON, Result
from fluid.model.system import Cell, System, by_class, cell_costs, cells, checked, memoised


@dataclass(frozen=True, eq=False)
class Optimum:
    """An optimal point, the order whose fixed point it is, and reduced costs as [action, cell]."""

    point: FixedPoint
    order: Array
    reduced: Array
    method: str


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """Propositions 6 to 8 and the bound (31). Arrays are [class][state].

    `marginal` is None if an at-most budget is not used up. A threshold is None for a class that
    is no queue, or whose resting states are not 0 to l. `reduced_costs[class]` is [state, action].
    """

    cost: float
    w_star: float
    marginal: Cell | None
    thresholds: tuple[int | None, ...]
    theta: float | None
    serve_probability: float | None
    singular: bool
    margin: float
    exact: bool
    method: str
    cost_exact: Fraction | None = field(repr=False)
    w_star_exact: Fraction | None = field(repr=False)
    theta_exact: Fraction | None = field(repr=False)
    z_star: tuple[Array, ...] = field(repr=False)
    z_star_exact: tuple[Array, ...] | None = field(repr=False)
    served: tuple[Array, ...] = field(repr=False)
    reduced_costs: tuple[Array, ...] = field(repr=False)
    system: System = field(repr=False, metadata=NOT_IN_JSON)


def solve(system: System, *, method: str = "auto") -> Solution:
    """The relaxed optimum, whose cost no policy can beat at any N.

    `method` is `lp` for the linear program, or `auto` to go by the index where there is one.
    Either way the answer is exact for an exact model, and checked against its dual.
    """
    by_program = choice("method", method, ("auto", "lp")) == "lp"
    best = _by_program(checked(system)) if by_program else optimum(checked(system))
    point, exact = best.point, is_exact(best.point.mass)
    cell = int(best.order[point.place]) if point.place < len(best.order) else None
    resting = np.ones(len(point.mass), dtype=bool)
    resting[best.order[: point.place]] = False
    partly = None
    if cell is not None:
        partly = float(point.served[cell] / point.mass[cell]) if point.mass[cell] else 1.0

    def rational(value: Scalar) -> Fraction | None:
        return fraction(value) if exact else None

    return Solution(
        cost=float(point.cost),
        w_star=float(point.price) + 0.0,
        marginal=None if cell is None else cells(system)[cell],
        thresholds=thresholds(system, resting),
        theta=None if cell is None else float(point.theta),
        serve_probability=partly,
        singular=point.singular,
        margin=margin(system, best.order, point),
        exact=exact,
        method=best.method,
        cost_exact=rational(point.cost),
        w_star_exact=rational(point.price),
        theta_exact=None if cell is None else rational(point.theta),
        z_star=by_class(system, point.mass.astype(float)),
        z_star_exact=by_class(system, fractions(point.mass)) if exact else None,
        served=by_class(system, point.served.astype(float)),
        reduced_costs=tuple(part.T for part in by_class(system, best.reduced.astype(float))),
        system=system,
    )


def thresholds(system: System, resting: Array) -> tuple[int | None, ...]:
    """l_k for each queue whose states that are not served in full are 0, …, l_k."""
    return tuple(
        int(rests.sum()) - 1 if isinstance(arm, Queue) and rests[: rests.sum()].all() else None
        for arm, rests in zip(system.classes, by_class(system, resting))
    )


def margin(system: System, order: Array, point: FixedPoint) -> float:
    """The least mass that must change priority to move the point out of its region."""
    if point.singular:
        return 0.0
    if point.place == len(order):
        return float(system.alpha) - float(point.served.sum())
    cell = order[point.place]
    return float(min(point.served[cell], point.mass[cell] - point.served[cell]))


@memoised
def optimum(system: System) -> Optimum:
    try:
        indexable = whittle_index(system).indexable
    except InputError:  # an arm too large for its index still has a bound
        indexable = False
    if indexable:
        policy = whittle_policy(system)
        if best := _certified(system, policy, fixed_point(system, policy), "index"):
            return best
    return _by_program(system)


def _certified(system: System, policy: Policy, point: FixedPoint, method: str) -> Optimum | None:
    """The point as an optimum, if a dual solution of the same value exists."""
    exact, order = system.exact, policy.order
    assert order is not None
    serve = np.zeros(len(point.mass), dtype=bool)
    serve[order[: point.place]] = True
    for price in _prices(policy, point, exact):
        try:
            dual = duals(system, price, serve, exact)
        except (FloatingPointError, np.linalg.LinAlgError):
            continue
        slack = 0 if exact else 1e-10 * (np.abs(cell_costs(system)).max() + abs(price))
        if abs(dual.value - point.cost) <= slack and (system.budget == "exactly" or price >= 0):
            return Optimum(replace(point, price=price), order, dual.reduced, method)
    return None


def _prices(policy: Policy, point: FixedPoint, exact: bool) -> Iterator[Scalar]:
    """In floats the marginal cell's index comes first: the slope cancels if the cell is light."""
    assert policy.order is not None
    if not exact and policy.name == "whittle" and policy.scores and point.place < len(policy.order):
        index = policy.scores[policy.order[point.place]]
        if finite(index):
            yield float(index)
    yield point.price


def by_reduced_costs(system: System, price: Scalar, reduced: Array, flow: Array) -> Policy:
    """Rank cells by the price at which they would be indifferent, were the duals to stay put.

    Among tied cells, those that the optimum serves in full come first, and those it rests last.
    """
    exact = is_exact(reduced)
    scores = price + reduced[0] - reduced[1]
    used = flow > (0 if exact else 1e-13)
    first = (used[1].astype(int) - used[0]).tolist()
    values: Any = fractions(scores) if exact else scores
    return ranked(system, "lp-priority", values.tolist(), exact, first)


def _by_program(system: System) -> Optimum:
    """HiGHS finds the order. The point is then recomputed in the system's own arithmetic."""
    vertex = optimal_vertex(system)
    try:
        reduced = duals(system, vertex.price, vertex.flow[1] > vertex.flow[0], False).reduced
    except (FloatingPointError, np.linalg.LinAlgError):
        reduced = vertex.reduced
    near = 1e-9 * (np.abs(cell_costs(system)).max() + abs(vertex.price))
    vertex = vertex._replace(reduced=np.where((reduced < near) | (vertex.flow > 1e-9), 0, reduced))
    policy = by_reduced_costs(system, vertex.price, vertex.reduced, vertex.flow)
    point = fixed_point(system, policy, vertex.price)
    return _certified(system, policy, point, "lp") or _as_found(system, policy, vertex)


def _as_found(system: System, policy: Policy, vertex: Vertex) -> Optimum:
    """The solver's own floating-point answer."""
    order = policy.order
    assert order is not None
    mass, served = vertex.flow.sum(axis=0), vertex.flow[1]
    filled = np.cumsum(mass[order])
    alpha = float(system.alpha)
    place = int(np.searchsorted(filled, alpha - 1e-9))
    singular = place < len(order) and bool(filled[place] <= alpha + 1e-9)
    theta = 1 - served[order[place]] / mass[order[place]] if place < len(order) else 0.0
    point = FixedPoint(mass, served, place, theta, vertex.price, vertex.cost, singular)
    return Optimum(point, order, vertex.reduced, "lp")
