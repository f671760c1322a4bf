"""The relaxed problem over a horizon, in which the budget holds in every slot.

Any prices give a lower bound by backward induction, and any plan that meets the budget an upper
one. A solver proposes both, and they must meet.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluid.model.cohort import Cohort
from fluid.model.criterion import Criterion
from fluid.model.errors import InputError
from fluid.model.limits import MAX_PATH_VALUES, check_size
from fluid.model.linear import Array
from fluid.model.system import System, cell_costs

MAX_COLUMNS = 400_000
MAX_COHORT_COLUMNS = 60_000  # past which so many arms make the dual smooth enough to climb
LOOSEST = 1e-3


class Dynamics:
    """Of all cells at once. `costs` is [action, cell], and infinite for a forbidden action."""

    def __init__(self, system: System) -> None:
        self.alpha, self.at_most = float(system.alpha), system.budget == "at-most"
        self._stacked = system.moves if isinstance(system, Cohort) else None
        self._system, self.is_cohort = system, self._stacked is not None
        if isinstance(system, Cohort):
            self.costs = system.costs.transpose(1, 0, 2).reshape(2, -1)
            self.alpha = system.served / len(system.costs)
        else:
            self.costs, self._sparse = cell_costs(system), self.matrices()

    def matrices(self) -> list[Any]:
        if self._stacked is None:
            sides = (
                [getattr(a, side) for a in self._system.classes] for side in ("passive", "active")
            )
            return [
                sparse.block_diag(list(map(sparse.csr_array, side)), format="csr") for side in sides
            ]
        places = np.arange(len(self._stacked) + 1)
        blocks = ((self._stacked[:, action], places[:-1], places) for action in (0, 1))
        return [sparse.bsr_array(each).tocsr() for each in blocks]

    def expected(self, values: Array) -> Array:
        if self._stacked is None:
            return np.array([matrix @ values for matrix in self._sparse])
        by_arm = values.reshape(len(self._stacked), -1)
        return np.einsum("kaij,kj->aki", self._stacked, by_arm).reshape(2, -1)

    def pushed(self, flow: Array) -> Array:
        if self._stacked is None:
            return flow[0] @ self._sparse[0] + flow[1] @ self._sparse[1]
        return np.einsum(
            "aki,kaij->kj", flow.reshape(2, len(self._stacked), -1), self._stacked
        ).ravel()


class Program:
    """The linear program of some slots, as one model that keeps its basis from start to start."""

    def __init__(self, dynamics: Dynamics, slots: int, scale: float = 1.0) -> None:
        import highspy

        size = dynamics.costs.shape[1]
        check_size("slots × cells × 2", 2 * size * slots, MAX_COLUMNS, "use a shorter horizon")
        self.slots, self._size, self._scale, self._kinds = slots, size, scale, highspy
        one, each = sparse.eye_array(size), sparse.eye_array(slots)
        moved = sparse.hstack([matrix.T for matrix in dynamics.matrices()])
        matrix = sparse.vstack(
            [
                sparse.kron(each, sparse.hstack([one, one]))
                - sparse.kron(sparse.eye_array(slots, k=-1), moved),
                sparse.kron(each, np.repeat([[0.0, 1.0]], size, axis=1)),
            ]
        ).tocsr()
        matrix.eliminate_zeros()
        high = np.append(np.zeros(size * slots), np.full(slots, dynamics.alpha * scale))
        upper = np.tile(np.where(np.isfinite(dynamics.costs), np.inf, 0).ravel(), slots)
        self._highs = highspy.Highs()
        for option, value in (("output_flag", False), ("small_matrix_value", 1e-12)):
            self._highs.setOptionValue(option, value)
        for kind in ("primal", "dual"):
            self._highs.setOptionValue(f"{kind}_feasibility_tolerance", 1e-9)
        self._highs.addVars(len(upper), 0 * upper.clip(max=1), upper)
        low = high * (not dynamics.at_most)
        self._highs.addRows(
            len(low), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def set_costs(self, costs: Array) -> None:
        """[slot, action, cell]."""
        costs = np.where(np.isfinite(costs), costs, 0).ravel()
        self._unit = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
        self._highs.changeColsCost(
            len(costs), np.arange(len(costs), dtype=np.int32), costs / self._unit
        )

    def solve(self, mass: Array) -> Any:
        """HiGHS's solution from this start."""
        highs = self._highs
        for row, value in enumerate((mass * self._scale).tolist()):
            highs.changeRowBounds(row, value, value)
        for _ in range(2):
            highs.run()
            if highs.getModelStatus() == self._kinds.HighsModelStatus.kOptimal:
                return highs.getSolution()
            infeasible = highs.getModelStatus() == self._kinds.HighsModelStatus.kInfeasible
            highs.clearSolver()
        raise InputError(
            "alpha: the budget cannot be met in every slot without a forbidden action; change it"
            if infeasible
            else (
                "model: the linear program of the slots ahead was not solved; narrow the costs' "
                "range"
            )
        )

    def flows(self, solution: Any, slots: int) -> Array:
        values = solution.col_value[: 2 * self._size * slots]
        return np.maximum(np.reshape(values, (slots, 2, -1)), 0) / self._scale

    def prices(self, solution: Any) -> Array:
        return -self._unit * np.array(solution.row_dual[-self.slots :])


class Schedule(NamedTuple):
    """The optimum lies from `low` to `high`. Prices and gains are in the first slot's money.

    `gain` [slot, cell] is what resting costs more than serving, and `mass` is the planned path,
    on which a user is served with the `chance` [slot, cell].
    `totals` [action, cell] adds up the planned flows with their discounts.
    """

    low: float
    high: float
    prices: Array
    gain: Array
    mass: Array
    chance: Array
    totals: Array


def _backward(
    dynamics: Dynamics, weights: Array, prices: Array, start: Array
) -> tuple[float, Array]:
    value, gain = np.zeros(len(start)), np.empty((len(weights), len(start)))
    costs, banned = (
        np.nan_to_num(dynamics.costs, posinf=0),
        np.where(np.isfinite(dynamics.costs), 0, np.inf),
    )
    for t in reversed(range(len(weights))):
        rest, serve = weights[t] * costs + banned + dynamics.expected(value)
        gain[t], value = rest - serve - prices[t], np.minimum(rest, serve + prices[t])
    return float(value @ start - dynamics.alpha * prices.sum()), gain


def _mended(dynamics: Dynamics, mass: Array, served: Array, gain: Array) -> Array:
    """The budget is met by serving those who gain most, or by resting those who gain least."""
    short, order = dynamics.alpha - served.sum(), np.argsort(-gain, kind="stable")
    order = order if short > 0 else order[::-1]
    room = np.where((gain <= 0) & dynamics.at_most, 0, mass - served) if short > 0 else served
    change = np.clip(abs(short) - (np.cumsum(room[order]) - room[order]), 0, room[order])
    served[order] += np.sign(short) * change
    return served


def _climbed(dynamics: Dynamics, weights: Array, start: Array) -> Array:
    from scipy.optimize import minimize

    unit = (
        float(
            np.abs(
                _backward(dynamics, weights, 0 * weights, start)[1] / weights[:, None].clip(1e-200)
            ).mean()
        )
        or 1.0
    )
    scale = np.sqrt(weights)

    def loss(x: Array) -> tuple[float, Array]:
        value, gain = _backward(dynamics, weights, unit * scale * x, start)
        mass, slope = start, np.empty(len(x))
        for t, serve in enumerate(gain > 0):
            slope[t] = dynamics.alpha - mass @ serve
            mass = dynamics.pushed(np.array([mass * ~serve, mass * serve]))
        return -value / unit, slope * scale

    limits = [(0 if dynamics.at_most else None, None)] * len(weights)
    options = {"maxfun": 80, "ftol": 1e-11, "gtol": 1e-6, "maxcor": 30}
    found = minimize(loss, 0 * weights, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return unit * scale * found.x


def schedule(system: System, criterion: Criterion, start: Array) -> Schedule:
    dynamics, slots = Dynamics(system), criterion.slots
    check_size("slots × cells", slots * len(start), 2 * MAX_PATH_VALUES, "use a shorter horizon")
    weights, costs = criterion.weights, np.nan_to_num(dynamics.costs, posinf=0)
    if dynamics.is_cohort and 2 * slots * len(start) > MAX_COHORT_COLUMNS:
        prices, planned = _climbed(dynamics, weights, start), None
    else:
        program = Program(dynamics, slots, scale=len(system.classes))
        program.set_costs(weights[:, None, None] * costs)
        solution = program.solve(start)
        prices, planned = program.prices(solution), program.flows(solution, slots)
    prices = np.maximum(prices, 0) if dynamics.at_most else prices
    low, gain = _backward(dynamics, weights, prices, start)
    mass, totals = np.tile(start, (slots + 1, 1)), np.zeros_like(costs)
    chance = np.zeros(gain.shape, dtype=np.float32)
    for t in range(slots):
        served = mass[t] * (gain[t] > 0) if planned is None else np.minimum(planned[t, 1], mass[t])
        served = _mended(
            dynamics, mass[t], np.where(np.isinf(gain[t]), mass[t] * (gain[t] > 0), served), gain[t]
        )
        flow = np.array([np.maximum(mass[t] - served, 0), served])
        chance[t] = served / np.where(mass[t] > 0, mass[t], 1)
        mass[t + 1], totals = dynamics.pushed(flow), totals + weights[t] * flow
    high, size = float((totals * costs).sum()), float((totals * np.abs(costs)).sum())
    if not high - low <= LOOSEST * (size or 1e-9 * np.abs(costs).max()):
        raise InputError(
            f"model: the bound over the horizon is only known to lie from {low:.6g} to {high:.6g}; "
            "use a narrower range of costs and chances"
        )
    return Schedule(low, max(low, high), prices, gain, mass, chance, totals)
