"""`simulate` for a population process."""

import math
import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from loky import cpu_count
from scipy.special import stdtrit

from fluid.finite.estimates import chosen_seed, mean_interval, poisson_ceiling
from fluid.finite.replications import Crew
from fluid.model.errors import InputError, warn
from fluid.model.linear import Array
from fluid.model.numbers import Number, whole
from fluid.model.process import Process
from fluid.model.result import Interval, Progress, Result
from fluid.population.building import form_of
from fluid.population.form import Form
from fluid.population.landscape import Landscape
from fluid.population.runner import Runner, check_events, mean_flows
from fluid.population.starts import begun, duration, rounded_up

RUNS = 32


@dataclass(frozen=True, eq=False)
class ProcessSimulation(Result):
    """By name, with 95% intervals over independent runs from the start.

    `means` are averages over the time from `warm_up` to `until`, which are those of the long run
    if `settled`. `final` are the means at the time `until`. `mean_field` is the fixed point.
    """

    means: dict[str, float]
    means_ci: dict[str, Interval]
    settled: bool
    users: int
    until: float
    warm_up: float
    replications: int
    events: int
    seed: int
    notes: tuple[str, ...]
    final: dict[str, float] = field(repr=False)
    final_ci: dict[str, Interval] = field(repr=False)
    mean_field: dict[str, float] | None = field(repr=False)
    observables: tuple[str, ...] = field(repr=False)


def usual_events(form: Form) -> float:
    """A few seconds' worth. An event costs more where each variable is in many rates."""
    links = sum(form.graph.needs[rate].bit_count() for rate in form.rates)
    return 2e7 / max(1, links / len(form.variables) / 4)


def needed_users(users: Any) -> Any:
    if users is None:
        raise InputError("users: missing; give the number of users, as in --users 100")
    return users


def _settling(land: Landscape, timed: bool) -> float:
    """The warm-up that the fluid needs. What it does after a given time need not be possible."""
    try:
        cycle = land.fate.cycle
        return max(land.fate.settled(1e-6), 10 * land.memory, cycle.period if cycle else 0)
    except InputError:
        if timed:
            return math.inf
        raise


def simulate(
    process: Process,
    users: Number | None = None,
    slots: Number | None = None,
    seed: Number | None = None,
    threads: Number | None = None,
    *,
    start: Any = None,
    until: Number | None = None,
    progress: Progress | None = None,
) -> ProcessSimulation:
    """`until` is the length of each run. `slots` is instead the time measured in all of them."""
    form, first = form_of(process), begun(process, start, needed_users(users))
    count, land = int(first.users or 0), Landscape(form, first.shares)
    threads = cpu_count() if threads is None else whole("threads", threads, 1, 1024)
    crew, need = Crew(chosen_seed(seed), threads, progress), _settling(land, until is not None)
    if until is not None:
        end = duration(until, form.slotted)
    elif land.fate.kind == "unbounded":
        raise InputError(f"until: missing. {land.miss} Give a shorter time")
    else:
        need = need if need < math.inf else land.span
        pace = mean_flows(form, first.x, need or 1).sum() * (1 if form.slotted else count)
        each = min(usual_events(form) / RUNS / max(pace, 1e-9), 1e3 * (need or 1))
        each = each if slots is None else duration(slots, False, "slots") / RUNS
        end = rounded_up(need + max(need, each, 2 * form.slotted), form.slotted)
    warm = min(need, end / 2) // 1 if form.slotted else min(need, end / 2)
    period = land.fate.cycle.period if land.fate.cycle else 0
    if period and period <= end - warm:  # the runs share a phase, so a part of a turn is a bias
        warm = end - (end - warm) // period * period
    curved = [node for node in form.observed.values() if not _is_linear(form, node)]
    size = len(form.variables)
    runner = Runner(form, count, mean_flows(form, first.x, end), [*range(size), *curved])
    work = runner.pace * end
    runs = int(min(1_000, max(usual_events(form) / (work + 1), RUNS if work < 1e7 else 8)))
    runs = runs if slots is None else min(runs, RUNS)
    check_events(runs * work)
    half = (end - warm) // 2 if form.slotted else (end - warm) / 2
    spans = np.array([warm, half, end - warm - half])

    def job(_: int, stream: Array, cancelled: threading.Event) -> tuple[Array, Array, int]:
        counts = first.counts.copy()
        parts = [runner.run(stream, counts, spans[k : k + 1], cancelled) for k in range(3)]
        return np.array([part.areas for part in parts[1:]]), counts, sum(p.events for p in parts)

    areas, counts, made = map(np.array, zip(*crew.each(runs, job)))
    watched = areas.sum(axis=1) / (end - warm)
    means = form.values(watched[:, :size])
    for column, node in enumerate(form.observed.values(), size):
        if node in curved:
            means[:, column] = watched[:, size + curved.index(node)]
    settled = need <= end / 2 and land.fate.kind in ("point", "cycle")
    drifts = settled and half > 0 and not land.fate.cycle and _drifts(areas / spans[1:, None])
    limit = land.point if settled and not land.miss else None
    stopped = int(_is_absorbing(form, counts / count).sum())
    expected = stopped == runs and limit is not None and np.allclose(counts / count, limit.state)
    notes = _doubts(form, means, settled and not drifts, warm, end)
    if stopped and not expected:
        notes.append(
            f"Of {runs} runs, {stopped} were absorbed in a state where nothing happens, so the "
            "means depend on how long the runs are."
        )
    for note in notes:
        warn(note)
    # What runs that are all alike may have missed: one user for a while, or an escape.
    unseen = poisson_ceiling(0) / runs / (1 if stopped and not expected else count)
    brief = 1 if stopped else min(1, max(need, 1e-9) / (end - warm))
    return ProcessSimulation(
        *_estimates(form, means, unseen * brief),
        settled and not notes,
        count,
        end,
        warm,
        runs,
        int(made.sum()),
        crew.seed,
        tuple(notes),
        *_estimates(form, form.values(counts / count), unseen),
        limit.point if limit else None,
        tuple(form.observed),
    )


def _is_linear(form: Form, node: int) -> bool:
    graph = form.graph
    slopes = (graph.derivative(node, k) for k in graph.inputs(node))
    return not graph.switches([node]) and not any(graph.needs[slope] for slope in slopes)


def _estimates(
    form: Form, values: Array, unseen: float
) -> tuple[dict[str, float], dict[str, Interval]]:
    means, intervals = {}, {}
    for name, column in zip(form.names, values.T):
        mean, (low, high) = math.nan, (math.nan, math.nan)
        if np.isfinite(column).all():
            mean, (low, high) = mean_interval(column, unseen=unseen)
        means[name], intervals[name] = (
            mean,
            (max(low, 0.0) if name in form.variables else low, high),
        )
    return means, intervals


def _drifts(halves: Array) -> bool:
    """Whether the two halves of the runs differ far beyond chance. It is [run, half, value]."""
    steps = np.nan_to_num(halves[:, 1] - halves[:, 0], posinf=0, neginf=0)
    allowed = stdtrit(len(steps) - 1, 1 - 1e-5 / steps.shape[1]) / math.sqrt(len(steps))
    return bool((np.abs(steps.mean(axis=0)) > allowed * steps.std(axis=0, ddof=1) + 1e-12).any())


def _is_absorbing(form: Form, states: Array) -> Any:
    return ~(form.flows(states) > 1e-13 * form.sizes).any(axis=1)


def _doubts(form: Form, means: Array, settled: bool, warm: float, end: float) -> list[str]:
    notes = [
        f"The runs had not settled, so the means are those of the time from {warm:.6g} to "
        f"{end:.6g}, and not of the long run."
    ] * (not settled)
    undefined = [name for name, x in zip(form.names, means.T) if not np.isfinite(x).all()]
    return notes + [f"{name} has no value in some states that were visited." for name in undefined]
