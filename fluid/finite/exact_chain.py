"""A policy's long-run cost with N users, and the true optimum (3), without sampling."""

from dataclasses import dataclass

import numpy as np

from fluid.control.optimum import optimum
from fluid.control.policy import PolicyLike, policy_name, resolve
from fluid.finite.count_chain import CountChain
from fluid.finite.long_run import Bracket, long_run
from fluid.model.accuracy import ROUNDING, accurate
from fluid.model.errors import InputError
from fluid.model.numbers import Number
from fluid.model.result import Interval, Result
from fluid.model.system import System, checked, own_costs, population

GAP_ACCURACY = 1e-6


@dataclass(frozen=True, eq=False)
class ExactCost(Result):
    """From every start, the cost lies within `cost_bounds` and the gap within `gap_bounds`.

    A gap too small to be known to six digits is given as its upper bound, and flagged.
    """

    cost: float
    cost_bounds: Interval
    bound: float
    gap: float
    gap_bounds: Interval
    gap_is_upper_bound: bool
    policy: str
    users: int
    sizes: tuple[int, ...]
    served: int
    states: int
    iterations: int
    exact: bool


def exact(system: System, users: Number, policy: PolicyLike = "whittle") -> ExactCost:
    """Solve the chain on counts. `policy` may also be `optimal`."""
    order = None if policy_name(policy, ("optimal",)) == "optimal" else resolve(system, policy)
    crowd = population(checked(system), users)
    chain, (costs, common) = CountChain(system, crowd, order), own_costs(crowd.system)
    found = long_run(chain, chain.costs(costs))
    offset = float(common @ np.array(crowd.system.shares, dtype=float))
    low, high = found.low + offset, found.high + offset
    if not (found.tight or accurate(high - low, min(abs(low), abs(high)))):
        raise InputError(
            f"model: the long-run cost lies between {low:.9g} and {high:.9g}, but depends on the "
            "start, or settles too slowly to be pinned down; use simulate with a start"
        )
    bound = float(optimum(crowd.system).point.cost)
    least, most = _gap(chain, found, offset - bound, 8 * ROUNDING * max(abs(low), abs(bound)))
    rough = most - least > GAP_ACCURACY * most
    return ExactCost(
        cost=(low + high) / 2,
        cost_bounds=(low, high),
        bound=bound,
        gap=most if rough else (least + most) / 2,
        gap_bounds=(least, most),
        gap_is_upper_bound=rough,
        policy=order.name if order else "optimal",
        users=crowd.users,
        sizes=crowd.sizes,
        served=crowd.served,
        states=chain.states,
        iterations=found.iterations,
        exact=False,
    )


def _gap(chain: CountChain, cost: Bracket, shift: float, rounding: float) -> Interval:
    """Where cost − bound cancels, the gap is the mean of the reduced costs, which does not."""
    low, high = max(0.0, cost.low + shift - rounding), cost.high + shift + rounding
    if high - low <= GAP_ACCURACY * high / 100:
        return low, high
    best = optimum(chain.crowd.system)
    reduced = chain.costs(best.reduced.astype(float), float(best.point.price))
    found = long_run(chain, reduced, patience=3 * cost.iterations)
    return (found.low, found.high) if found.high - found.low < high - low else (low, high)
