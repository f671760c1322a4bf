"""The cost of a policy with N users, and its gap to the relaxed bound."""

from typing import Any

import numpy as np
from loky import cpu_count

from fluid.control.choice import COHORT_POLICIES
from fluid.control.look_ahead import Planner
from fluid.control.optimum import Optimum, optimum, rest_point
from fluid.control.policy import STEERING, WITHOUT_MAP, PolicyLike, orders_for, policy_name, resolve
from fluid.control.priority import Policy
from fluid.files.start import NAMED, Start, start_counts
from fluid.finite import players
from fluid.finite.averages import Averages, Estimate
from fluid.finite.estimates import chosen_seed, groups_differ
from fluid.finite.outcome import ClassCost, Simulation
from fluid.finite.replications import Crew, Run, replicate
from fluid.finite.steering import assumptions, pilot_warm_up
from fluid.finite.totals import target, total_costs
from fluid.finite.warm_up import WarmUp, warm_up
from fluid.model.cohort import Cohort, as_cohort
from fluid.model.criterion import AVERAGE, Criterion
from fluid.model.errors import InputError, warn
from fluid.model.limits import MAX_CLASSES
from fluid.model.linear import Array, array_of
from fluid.model.numbers import Number, whole
from fluid.model.result import Progress
from fluid.model.system import (
    Population,
    System,
    allowed_cells,
    cells,
    checked,
    own_costs,
    population,
    sized,
)

REPLICATIONS = 32
FEWER_RUNS = dict.fromkeys(WITHOUT_MAP, 8) | {"lp-update": 4}  # these take long to settle
USUAL_SLOTS, PLANNED_SLOTS = 100_000, 2_400
MAX_SLOTS = 10**12
MANY_CLASSES = 20  # from which lone users are quicker to move one by one
RARE_STATES = (
    "States that the runs seldom or never entered add to the long-run cost. The intervals are "
    "widened by what balance says of them; use more slots."
)


def simulate(
    system: System,
    users: Number | None = None,
    slots: Number | None = None,
    policy: PolicyLike = "whittle",
    seed: Number | None = None,
    threads: Number | None = None,
    *,
    start: Start | None = None,
    discount: Number | None = None,
    horizon: Number | None = None,
    look_ahead: Number | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Measure `slots` slots, split among independent replications that each warm up first.

    Without a `start`, half of them start empty and half full, so that a warm-up that is too short
    widens the interval instead of shifting it. With a `discount` or a `horizon`, the cost is the
    total from `start`, which is then `empty` by default. `slots` is 100,000 by default, and less
    for lp-update and large cohorts. `threads` defaults to all cores.
    """
    name, criterion = policy_name(policy), Criterion.of(discount, horizon)
    system, count = sized(system if isinstance(system, Cohort) else checked(system), users)
    length = None if slots is None else whole("slots", slots, 4, MAX_SLOTS)
    threads = cpu_count() if threads is None else whole("threads", threads, 1, 1024)
    crew = Crew(chosen_seed(seed), 1 if name == "lp-update" else threads, progress)
    ahead = None if look_ahead is None else whole("look_ahead", look_ahead, 1)
    if ahead and (name != "lp-update" or criterion.horizon):
        raise InputError("look_ahead: is for the policy lp-update, without a horizon")
    if (people := _one_by_one(system, count, name, start)) is not None:
        from fluid.finite.cohort_runs import simulate_cohort

        return simulate_cohort(system, people, name, criterion, start, length, crew)
    crowd, length = (
        population(system, count),
        length or (PLANNED_SLOTS if name == "lp-update" else USUAL_SLOTS),
    )
    if criterion.is_total:
        return _total(
            system,
            crowd,
            policy,
            criterion,
            "empty" if start is None else start,
            length,
            ahead,
            crew,
        )
    return _long_run(system, crowd, policy, start, length, ahead, crew)


def _one_by_one(system: System, users: int, policy: str, start: Any) -> Cohort | None:
    """The cohort, if the users are best moved as one."""
    if isinstance(system, Cohort) and len(system.ids) > MAX_CLASSES:
        if users != len(system.ids):
            raise InputError(
                f"users: a cohort has one for each arm, {len(system.ids):,}; leave it out"
            )
        return system
    alone = users == len(system.classes) >= MANY_CLASSES and policy in COHORT_POLICIES
    plain = start is None or (isinstance(start, str) and start in NAMED)
    ready = isinstance(system, Cohort) or (plain and policy != "lp-priority")
    return as_cohort(system) if alone and ready else None


def _player(
    system: System,
    crowd: Population,
    name: str,
    orders: list[Policy],
    best: Optimum | None,
    planner: Planner | None,
) -> players.Player:
    costly = players.Costly(np.zeros(allowed_cells(system).shape, dtype=bool), False)
    if best is not None:
        costly = players.Costly(
            best.reduced != 0, system.budget == "at-most" and float(best.point.price) > 0
        )
    if planner is not None:
        return players.by_planning(system, planner, costly)
    if name in players.STEERED:
        return players.STEERED[name](system, crowd, costly)
    if name == "fair":
        return players.fairly(system, crowd, orders[0], costly)
    return players.by_order(system, crowd, orders, costly)


def _result(
    system: System,
    crowd: Population,
    bound: float,
    gap: Estimate,
    rare: bool,
    classes: list[Any],
    **more: Any,
) -> Simulation:
    return Simulation(
        cost=bound + gap.value,
        cost_ci=gap.plus(bound).interval,
        bound=bound,
        gap=gap.high if rare else gap.value,
        gap_ci=gap.interval,
        gap_is_upper_bound=rare,
        classes=tuple(
            ClassCost(name, size, found.value, found.interval)
            if size
            else ClassCost(name, 0, None, None)
            for name, size, found in zip(system.names, crowd.sizes, classes)
        ),
        users=crowd.users,
        sizes=crowd.sizes,
        served=crowd.served,
        exact=False,
        system=system,
        **more,
    )


def _total(
    system: System,
    crowd: Population,
    policy: Any,
    criterion: Criterion,
    start: Any,
    slots: int,
    ahead: int | None,
    crew: Crew,
) -> Simulation:
    name, counts = policy_name(policy), start_counts(system, crowd, start)
    aim, orders = target(crowd, criterion, counts), list[Policy]()
    if name not in STEERING:
        mass = array_of(counts.tolist(), True) / crowd.users
        orders = orders_for(crowd.system, "whittle" if name == "fair" else policy, criterion, mass)
    planner = Planner(crowd, criterion, aim.best, ahead) if name == "lp-update" else None
    player = _player(system, crowd, name, orders, aim.best, planner)
    found = total_costs(player, crowd, criterion, counts, aim, slots, crew)
    _check_allowed(system, found.taken)
    note = f"The policy {name} follows the long-run optimum, whatever the discount or the horizon."
    return _result(
        system,
        crowd,
        aim.bound,
        found.gap,
        found.rare,
        found.classes,
        exits=found.exits,
        policy=name,
        slots=found.slots,
        replications=found.runs,
        warm_up=0,
        seed=crew.seed,
        notes=(note,) * (name in players.STEERED),
        look_ahead=planner and planner.slots,
        **criterion.fields,
    )


def _long_run(
    system: System,
    crowd: Population,
    policy: Any,
    start: Any,
    slots: int,
    ahead: int | None,
    crew: Crew,
) -> Simulation:
    name, best = policy_name(policy), optimum(crowd.system)
    # A policy with no order of its own is taken to rank empty cells as lp-priority does.
    order = (
        resolve(crowd.system, "lp-priority")
        if name in STEERING
        else resolve(system, "whittle" if name == "fair" else policy)
    )
    planner = Planner(crowd, AVERAGE, best, ahead) if name == "lp-update" else None
    player = _player(system, crowd, name, [order], best, planner)
    starts = [
        start_counts(system, crowd, end)
        for end in (("empty", "full") if start is None else [start])
    ]
    count, notes = (
        min(FEWER_RUNS.get(name, REPLICATIONS), slots // 2 * 2),
        list[str](),
    )
    each = slots // count
    if name in STEERING:
        notes, memory = assumptions(name, crowd)
        excess = best.reduced.astype(float)
        warming = pilot_warm_up(player, starts, excess, memory, each, crew.seed)
    else:
        warming = warm_up(
            crowd, order, starts, max(100, each // (4 if name == "fair" else 50)), each
        )
    # Staggered warm-ups spread the runs over the phases of a cycle.
    runs = [
        Run(starts[r % len(starts)], warming.slots + r // 2, each + (r < slots % count))
        for r in range(count)
    ]
    totals, exits = replicate(player, runs, crew)
    _check_allowed(system, totals)
    averages = Averages(crowd, order, totals, np.array([r.slots for r in runs]), warming.memory)
    notes += _doubts(averages, crowd, order, warming, two_starts=start is None)
    gap, rare = averages.gap(exits)
    classes = [size and averages.class_cost(k) for k, size in enumerate(crowd.sizes)]
    notes += [RARE_STATES] * averages.has_rare_states
    if name == "fair":
        notes.append(
            f"The users' averages settle slowly: the interval is for slots {warming.slots:,} to "
            f"{warming.slots + runs[0].slots:,} of a run."
        )
    return _result(
        system,
        crowd,
        float(best.point.cost),
        gap,
        rare,
        classes,
        exits=int(exits.sum()),
        policy=name,
        slots=slots,
        replications=len(runs),
        warm_up=warming.slots,
        seed=crew.seed,
        notes=tuple(notes),
        look_ahead=planner and planner.slots,
    )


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
            f"The warm-up stopped at its cap of {warming.slots:,} slots, before the runs had "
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
