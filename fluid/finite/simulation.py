"""The long-run cost of a policy with N users, and its gap to the relaxed bound."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from loky import cpu_count

from fluid.control.optimum import optimum, rest_point
from fluid.control.policy import PolicyLike, policy_name, resolve
from fluid.control.priority import Policy
from fluid.files.start import Start, start_counts
from fluid.finite.averages import Averages
from fluid.finite.estimates import chosen_seed, groups_differ
from fluid.finite.replications import Run, replicate
from fluid.finite.warm_up import WarmUp, warm_up
from fluid.model.errors import InputError, warn
from fluid.model.limits import check_size
from fluid.model.linear import Array
from fluid.model.numbers import Number, whole
from fluid.model.result import NOT_IN_JSON, Interval, Progress, Result
from fluid.model.system import (
    Population,
    System,
    allowed_cells,
    cell_costs,
    cells,
    own_costs,
    population,
)

REPLICATIONS = 32
FAIR_REPLICATIONS = 8
MAX_FAIR_USERS = 10**7
MAX_SLOTS = 10**12
RARE_STATES = (
    "States that the runs seldom or never entered add to the long-run cost. The intervals are "
    "widened by what balance says of them; use more slots."
)


@dataclass(frozen=True, eq=False)
class ClassCost(Result):
    """The cost per user of one class, which is None if rounding left the class empty."""

    name: str
    users: int
    cost: float | None
    cost_ci: Interval | None


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """Estimates with 95% intervals. `bound` is that of the rounded system.

    `gap` is estimated from reduced costs, and `cost` is the bound plus that estimate.
    With too few `exits` (slots in which some
    user takes an action that the optimum never takes) it is only an upper bound.
    """

    cost: float
    cost_ci: Interval
    bound: float
    gap: float
    gap_ci: Interval
    gap_is_upper_bound: bool
    exits: int
    classes: tuple[ClassCost, ...]
    policy: str
    users: int
    sizes: tuple[int, ...]
    served: int
    slots: int
    replications: int
    warm_up: int
    seed: int
    exact: bool
    notes: tuple[str, ...]
    system: System = field(repr=False, metadata=NOT_IN_JSON)


def simulate(
    system: System,
    users: Number,
    slots: Number = 100_000,
    policy: PolicyLike = "whittle",
    seed: Number | None = None,
    threads: Number | None = None,
    *,
    start: Start | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Measure `slots` slots, split among independent replications that each warm up first.

    Without a `start`, half of them start empty and half full, so that a warm-up that is too short
    widens the interval instead of shifting it. `threads` defaults to all cores.
    """
    fair = policy_name(policy) == "fair"
    order, crowd = resolve(system, "whittle" if fair else policy), population(system, users)
    slots, seed = whole("slots", slots, 4, MAX_SLOTS), chosen_seed(seed)
    threads = cpu_count() if threads is None else whole("threads", threads, 1, 1024)
    if fair:
        _check_fair(system, crowd)
    runs, warming = _plan(system, crowd, order, fair, slots, start)
    best = optimum(crowd.system)
    idle = system.budget == "at-most" and float(best.point.price) > 0
    totals, exits = replicate(
        system, crowd, order, fair, runs, best.reduced != 0, idle, seed, threads, progress
    )
    _check_allowed(system, totals)
    averages = Averages(crowd, order, totals, np.array([r.slots for r in runs]), warming.memory)
    notes = _doubts(averages, crowd, order, warming, two_starts=start is None)
    (gap, rare), bound = averages.gap(exits), float(best.point.cost)
    classes = tuple(_class_cost(averages, crowd, k) for k in range(len(crowd.sizes)))
    notes += [RARE_STATES] * averages.has_rare_states
    if fair:
        notes.append(
            f"The users' averages settle slowly: the interval is for slots {warming.slots:,} to "
            f"{warming.slots + runs[0].slots:,} of a run."
        )
    return Simulation(
        cost=bound + gap.value,
        cost_ci=gap.plus(bound).interval,
        bound=bound,
        gap=gap.high if rare else gap.value,
        gap_ci=gap.interval,
        gap_is_upper_bound=rare,
        exits=int(exits.sum()),
        classes=classes,
        policy="fair" if fair else order.name,
        users=crowd.users,
        sizes=crowd.sizes,
        served=crowd.served,
        slots=slots,
        replications=len(runs),
        warm_up=warming.slots,
        seed=seed,
        exact=False,
        notes=tuple(notes),
        system=system,
    )


def _check_fair(system: System, crowd: Population) -> None:
    check_size("users under the policy fair", crowd.users, MAX_FAIR_USERS, "use fewer")
    if cell_costs(system).min() < 0 or not allowed_cells(system).all():
        raise InputError(
            "policy: fair weighs the index by each user's mean cost, which needs finite costs of "
            "0 or more; add a constant to the costs"
        )


def _plan(
    system: System, crowd: Population, policy: Policy, fair: bool, slots: int, start: Any
) -> tuple[list[Run], WarmUp]:
    ends = ("empty", "full") if start is None else [start]
    starts = [start_counts(system, crowd, end) for end in ends]
    count = min(FAIR_REPLICATIONS if fair else REPLICATIONS, slots // 2 * 2)
    each = slots // count
    warming = warm_up(crowd, policy, starts, max(100, each // (4 if fair else 50)), each)
    # Staggered warm-ups spread the runs over the phases of a cycle.
    return [
        Run(starts[r % len(starts)], warming.slots + r // 2, each + (r < slots % count))
        for r in range(count)
    ], warming


def _check_allowed(system: System, totals: Array) -> None:
    for action, cell in np.argwhere(totals.any(axis=0) & ~allowed_cells(system)):
        raise InputError(
            f"policy: it had to {('rest', 'serve')[action]} {cells(system)[cell]}, which is "
            "forbidden, so its cost is infinite; "
            + ('set budget = "at-most"' if action else "raise alpha, or use a finite cost")
        )


def _doubts(
    averages: Averages, crowd: Population, policy: Policy, warming: WarmUp, two_starts: bool
) -> list[str]:
    """Signs that the runs are not the long run. Each widens the intervals, and gives a warning."""
    notes, groups = [], (averages.shares[::2], averages.shares[1::2])
    if not warming.enough:
        averages.rivals.append(rest_point(crowd.system, policy).flow.astype(float))
        notes.append(
            f"The warm-up stopped at its cap of {warming.slots:,} slots, before the fluid had "
            "settled. The intervals are widened to take in the fixed point; use more slots."
        )
    signs = (averages.excess, lambda flow: np.tensordot(flow, own_costs(crowd.system)[0]))
    if two_starts and len(groups[1]) >= 4 and any(groups_differ(*map(s, groups)) for s in signs):
        notes.append(
            "Runs from the empty and the full start disagree, so the interval is not that of one "
            "long-run cost; use more slots, or choose a start."
        )
    if notes and two_starts:
        averages.rivals += [group.mean(axis=0) for group in groups]
    for note in notes:
        warn(note)
    return notes


def _class_cost(averages: Averages, crowd: Population, k: int) -> ClassCost:
    name, size = crowd.system.names[k], crowd.sizes[k]
    if not size:
        return ClassCost(name, 0, None, None)
    found = averages.class_cost(k)
    return ClassCost(name, size, found.value, found.interval)
