"""The long-run cost of a policy with N users, and its gap to the relaxed bound."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from loky import cpu_count

from fluid.control.policy import policy_name, resolve
from fluid.control.priority import Policy
from fluid.control.relaxed import optimum
from fluid.files.start import start_counts
from fluid.finite.estimates import chosen_seed, groups_differ, mean_interval, poisson_ceiling
from fluid.finite.replications import Run, replicate
from fluid.limit.fluid_map import orbit
from fluid.limit.orbits import MAX_PERIOD, SETTLED, periods
from fluid.model.errors import InputError, warn
from fluid.model.limits import check_size
from fluid.model.linear import Array
from fluid.model.numbers import whole
from fluid.model.result import NOT_IN_JSON, Interval, Progress, Result
from fluid.model.system import Population, System, by_class, cell_costs, population

REPLICATIONS = 32
FAIR_REPLICATIONS = 8
MAX_FAIR_USERS = 10**7
MAX_SLOTS = 10**12
MAX_SETTLING = 20_000
ENOUGH_EXITS = 100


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

    `gap` is cost − bound, estimated from reduced costs. With too few `exits` (slots in which some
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
    users: Any,
    slots: Any = 100_000,
    policy: Any = "whittle",
    seed: Any = None,
    threads: Any = None,
    *,
    start: Any = None,
    progress: Progress | None = None,
) -> Simulation:
    """Measure `slots` slots, split among independent replications that each warm up first.

    Without a `start`, half of them start empty and half full, so that a warm-up that is too short
    widens the interval instead of shifting it. `threads` defaults to all cores.
    """
    fair = policy_name(policy) == "fair"
    order = resolve(system, "whittle" if fair else policy)
    crowd = population(system, users)
    slots, seed = whole("slots", slots, 4, MAX_SLOTS), chosen_seed(seed)
    threads = cpu_count() if threads is None else whole("threads", threads, 1, 1024)
    if fair:
        _check_fair(system, crowd)
    starts = [
        start_counts(system, crowd, s) for s in (("empty", "full") if start is None else [start])
    ]
    count = min(FAIR_REPLICATIONS if fair else REPLICATIONS, slots // 2 * 2)
    settling = _settling_time(crowd, order, starts)
    warm_up = max(settling, 100, slots // count // (4 if fair else 50))
    lengths = slots // count + (np.arange(count) < slots % count)
    # Staggered warm-ups spread the runs over the phases of a cycle.
    runs = [Run(starts[r % len(starts)], warm_up + r // 2, int(lengths[r])) for r in range(count)]

    best = optimum(crowd.system)
    reduced, price = best.reduced.astype(float), float(best.point.price)
    idle = system.budget == "at-most" and price > 0
    totals, exits = replicate(
        system, crowd, order, fair, runs, reduced > 0, idle, seed, threads, progress
    )
    shares = totals / (lengths * float(crowd.users))[:, None, None]
    paid = (shares * cell_costs(system)).sum(axis=1)
    costs, excess = paid.sum(axis=1), (shares * reduced).sum(axis=(1, 2))
    if idle:
        excess += price * np.maximum(0, crowd.served / crowd.users - shares[:, 1].sum(axis=1))
    # The share of the time that events too rare to have been seen could take up.
    unseen = poisson_ceiling(0) * max(1.0, settling / -np.log(SETTLED)) / slots
    ranges = [float(np.ptp(part)) for part in by_class(system, cell_costs(system))]
    cost, cost_ci = mean_interval(costs, lengths, unseen * max(ranges))
    gap, gap_ci = mean_interval(excess, lengths)
    rare = bool(exits.sum() < min(ENOUGH_EXITS, slots) or (exits == 0).mean() > 0.5)
    if rare:
        worst = sum(
            float(share) * part.max()
            for share, part in zip(crowd.system.shares, by_class(system, reduced))
        )
        plain = cost_ci[1] - float(best.point.cost)
        gap = _gap_ceiling(gap, exits, unseen * (worst + idle * price), plain)
    classes = []
    for name, size, part, spread in zip(system.names, crowd.sizes, by_class(system, paid), ranges):
        each = part.sum(axis=1) * crowd.users / max(size, 1)
        found = mean_interval(each, lengths, unseen * spread) if size else (None, None)
        classes.append(ClassCost(name, size, *found))
    notes = []
    if start is None and count >= 8 and groups_differ(costs[::2], costs[1::2]):
        notes.append(
            "Runs from the empty and the full start disagree, so the interval is not that of one "
            "long-run cost; use more slots, or choose a start."
        )
        warn(notes[-1])
    if fair:
        notes.append(
            f"The users' averages settle slowly: the interval is for slots {warm_up:,} to "
            f"{warm_up + int(lengths[0]):,} of a run."
        )
    return Simulation(
        cost=cost,
        cost_ci=cost_ci,
        bound=float(best.point.cost),
        gap=gap,
        gap_ci=(0.0, gap) if rare else (max(0.0, gap_ci[0]), gap_ci[1]),
        gap_is_upper_bound=rare,
        exits=int(exits.sum()),
        classes=tuple(classes),
        policy="fair" if fair else order.name,
        users=crowd.users,
        sizes=crowd.sizes,
        served=crowd.served,
        slots=slots,
        replications=count,
        warm_up=warm_up,
        seed=seed,
        exact=False,
        notes=tuple(notes),
        system=system,
    )


def _check_fair(system: System, crowd: Population) -> None:
    check_size("users under the policy fair", crowd.users, MAX_FAIR_USERS, "use fewer")
    if cell_costs(system).min() < 0:
        raise InputError(
            "policy: fair weighs the index by each user's mean cost, which needs costs of 0 or "
            "more; add a constant to the costs"
        )


def _settling_time(crowd: Population, policy: Policy, starts: list[Array]) -> int:
    """The slots until the fluid trajectories from the starts repeat to within rounding."""
    z, steps, stretch = np.array(starts) / crowd.users, 0, 16
    work = sum(arm.states**2 for arm in crowd.system.classes)
    while steps < min(MAX_SETTLING, 2e10 / work):
        path = orbit(crowd.system, policy, z, stretch)
        z, steps = path[-1], steps + stretch
        if periods(path).all():
            return steps
        stretch = min(steps, MAX_PERIOD)
    return steps


def _gap_ceiling(seen: float, exits: Array, missed: float, plain: float) -> float:
    """An upper bound on the gap from a run with few exits.

    Exits come in bursts, so only the replications that saw one count as events. To the bursts like
    those seen, it adds the most that `missed` ones could cost, or the upper end of the `plain`
    mean's interval if that is less.
    """
    events = int((exits > 0).sum())
    like_those = seen * poisson_ceiling(events) / events if events else 0.0
    return float(like_those + (min(missed, plain) if plain > seen else missed))
