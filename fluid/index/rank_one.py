"""The index in doubles, at the cost of one linear solve and half a matrix product.

Start by serving every state, and raise the price. With X = β(P₁ − P₀)(I − βP)⁻¹, resting state s
changes X by the rank-one term X[:, s]·X[s, :] / (1 + X[s, s]) (Gast, Gaujal and Khun, "Testing
indexability and computing Whittle and Gittins index in subcubic time"). Updates are held back and
applied in blocks as one matrix product, and only to the columns of states that are still served.

An estimate of the rounding error is carried along. Where it is too large to trust an index or the
verdict (a multichain policy, a near tie that matters, a very slow chain) there is no answer here,
and the caller turns to exact or multiple-precision arithmetic.
"""

import numpy as np
from scipy.linalg import blas, lapack

from fluid.index.price_path import Witness
from fluid.model.arm import Tables
from fluid.model.compiled import kernel
from fluid.model.linear import Array

BLOCK = 48
ACCURACY = 1e-9
ROUNDING = 2.0**-52
RUNNING, DONE, SERVED_AGAIN, UNSURE = range(4)
BASE, SLOPE, BASE_SIZE, SLOPE_SIZE, INDEX = range(5)


def fast_index(arm: Tables, discount: float) -> Array | Witness | None:
    size = len(arm.passive)
    # Row j of `response` is column j of X. LAPACK sees each C-ordered array as its transpose.
    # NumPy allocates the two, because it asks for large pages and Numba does not.
    system, response = np.empty((size, size)), np.empty((size, size))
    _equations(arm.passive, arm.active, discount, system, response)
    factors, pivots, singular = lapack.dgetrf(system.T, overwrite_a=True)
    if singular:
        return None
    response = _divide(response, factors, pivots)
    lines, progress = _start(response, arm.passive_cost, arm.active_cost, np.diagonal(factors))
    del system, factors
    states = np.arange(size)
    columns, rows = np.empty((min(BLOCK, size), size)), np.empty((min(BLOCK, size), size))
    served = size
    while True:
        status, state = _eliminate(response, columns, rows, states, served, lines, progress)
        if status == DONE:
            return lines[INDEX].copy()
        if status == SERVED_AGAIN:
            base, slope, _, _, index = lines[:, state]
            return Witness(int(state), float(index), float(-base / slope))
        if status == UNSURE:
            return None
        served -= BLOCK
        target = response[:served].T
        blas.dgemm(-1.0, columns.T, rows[:, :served], 1.0, target, overwrite_c=True)


def _divide(change: Array, factors: Array, pivots: Array) -> Array:
    """A⁻ᵀΔᵀ from the factors of Aᵀ, given Δ and returned in C order."""
    solved, _ = lapack.dgetrs(factors, pivots, change.T, overwrite_b=True)
    return _transposed(solved.T)


@kernel
def _transposed(matrix: Array) -> Array:
    size = len(matrix)
    for top in range(0, size, 16):
        for left in range(top, size, 16):
            for i in range(top, min(top + 16, size)):
                for j in range(max(left, i + 1), min(left + 16, size)):
                    matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]
    return matrix


@kernel
def _equations(
    passive: Array, active: Array, discount: float, system: Array, change: Array
) -> None:
    """A = I − βP₁ and Δ = β(P₁ − P₀). Column 0 holds the gain, which keeps A regular at β = 1."""
    size = len(passive)
    for i in range(size):
        for j in range(size):
            system[i, j] = -discount * active[i, j]
            change[i, j] = discount * (active[i, j] - passive[i, j])
        system[i, i] += 1
        system[i, 0], change[i, 0] = 1.0, 0.0


@kernel
def _start(
    response: Array, passive_cost: Array, active_cost: Array, pivots: Array
) -> tuple[Array, Array]:
    """The lines when every state is served, and (price, error growth, size of the costs)."""
    size = len(response)
    lines = np.zeros((5, size))
    centre = active_cost.mean()  # rows of X sum to 0, so a common cost would only add rounding
    for i in range(size):
        lines[BASE, i] = active_cost[i] - passive_cost[i]
        lines[BASE_SIZE, i] = abs(lines[BASE, i])
        lines[SLOPE, i] = lines[SLOPE_SIZE, i] = 1.0
    growth = 1.0
    for j in range(size):
        cost = active_cost[j] - centre
        for i in range(size):
            lines[BASE, i] += response[j, i] * cost
            lines[BASE_SIZE, i] += abs(response[j, i] * cost)
            lines[SLOPE_SIZE, i] += abs(response[j, i])
        growth = max(growth, 1 / abs(pivots[j]))
    growth = max(growth, lines[SLOPE_SIZE].max())
    scale = max(np.abs(active_cost - centre).max(), np.abs(active_cost - passive_cost).max())
    return lines, np.array([-np.inf, growth, scale])


@kernel
def _next_switch(states: Array, served: int, lines: Array, progress: Array) -> tuple[int, int]:
    """(RUNNING, place in `states` of the next state to rest), or why there is none."""
    last, growth, scale = progress
    price, place = np.inf, -1
    for p in range(served):
        s = states[p]
        if lines[SLOPE, s] > 0:
            root = -lines[BASE, s] / lines[SLOPE, s]
            tied = abs(root - price) <= 4 * ROUNDING * abs(root)
            if (tied and s < states[place]) or (not tied and root < price):
                price, place = root, p
    if place < 0:
        return UNSURE, 0
    noise = 8 * ROUNDING * growth
    allowed = ACCURACY * (abs(price) + scale)
    again, again_at = -1, np.inf
    for p in range(len(states)):
        s = states[p]
        base, slope = lines[BASE, s], lines[SLOPE, s]
        error = noise * (lines[BASE_SIZE, s] + abs(price) * lines[SLOPE_SIZE, s])
        margin = base + price * slope
        sharp = error <= abs(slope) * allowed and abs(slope) > noise * lines[SLOPE_SIZE, s]
        if p >= served and margin < -error:
            root = -base / slope
            if not (slope < 0 and error <= -slope * allowed and root > lines[INDEX, s] + allowed):
                return UNSURE, 0
            if root < again_at:
                again, again_at = s, root
        elif (p < served and margin > error) or (abs(margin) <= error and not sharp):
            return UNSURE, 0
    if again >= 0:
        return (SERVED_AGAIN, again) if again_at < price - allowed else (UNSURE, 0)
    if not price >= last - allowed:
        return UNSURE, 0
    progress[0] = max(price, last)
    return RUNNING, place


@kernel
def _subtract(values: Array, sizes: Array, column: Array, weight: float) -> None:
    """`sizes` add up all that went into `values`, which measures their cancellation."""
    for i in range(len(column)):
        values[i] -= column[i] * weight
        sizes[i] += abs(column[i] * weight)


@kernel
def _eliminate(
    response: Array,
    columns: Array,
    rows: Array,
    states: Array,
    served: int,
    lines: Array,
    progress: Array,
) -> tuple[int, int]:
    """Rest up to BLOCK more states. Row p of `response` is that of the served `states[p]`."""
    size = len(states)
    for held in range(len(columns)):
        status, place = _next_switch(states, served, lines, progress)
        if status != RUNNING:
            return status, place
        s = states[place]
        lines[INDEX, s] = progress[0]
        served -= 1
        if served == 0:
            return DONE, 0
        column, row = columns[held], rows[held]
        for i in range(size):
            column[i] = response[place, i]
            response[place, i] = response[served, i]
        states[place], states[served] = states[served], s
        for p in range(served):
            row[p] = response[p, s]
        for k in range(held):
            earlier_column, earlier_row = columns[k], rows[k]
            down, across = earlier_row[place], earlier_column[s]
            earlier_row[place] = earlier_row[served]
            for i in range(size):
                column[i] -= down * earlier_column[i]
            for p in range(served):
                row[p] -= across * earlier_row[p]
        pivot = 1 + column[s]
        if not pivot > 1e-7:
            return UNSURE, 0
        base, slope = lines[BASE, s], lines[SLOPE, s]
        growth = max(progress[1], 1 / pivot)
        for i in range(size):
            if abs(column[i]) > growth:
                growth = abs(column[i])
        progress[1] = growth
        for i in range(size):
            column[i] /= pivot
        _subtract(lines[BASE], lines[BASE_SIZE], column, base)
        _subtract(lines[SLOPE], lines[SLOPE_SIZE], column, slope)
    return RUNNING, 0
