"""One run of N users of a population process, and how much work it will be."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import trapezoid

from fluid.model.errors import InputError
from fluid.model.limits import check_size
from fluid.model.linear import Array
from fluid.population import event_kernel
from fluid.population.event_kernel import BAD_MOVE, BAD_RATE, DONE, Lists, Tables
from fluid.population.form import Form
from fluid.population.graph import Node
from fluid.population.paths import Stalled, blow_up, path
from fluid.population.tape import Tape

MAX_EVENTS = 5 * 10**9  # of all runs together, which is some minutes
CHUNK = 2_000_000  # events between looks at Ctrl-C
MAX_UPDATES = 20_000_000


class Ran(NamedTuple):
    """The counts at the marks, the integrals of the watched values, and the events made."""

    record: Array
    areas: Array
    events: int


def mean_flows(form: Form, x: Array, until: float) -> Array:
    """The mean rate of each transition along the fluid path."""
    if form.slotted:
        return np.ones(len(form.transitions))
    times = np.unique([np.linspace(0, until, 50), np.geomspace(until / 1e6, until, 50)])
    try:
        states = path(form, x, times, tolerance=1e-7)
    except Stalled:  # a rate that jumps does not hinder N users
        return form.flows(x) + 1e-3 * form.sizes
    if len(states) < len(times):
        raise InputError(f"until: {blow_up(form, x, until)} Use a shorter time")
    return trapezoid(np.maximum(form.flows(np.maximum(states, 0)), 0), times, axis=0) / until


def check_events(events: float) -> None:
    if events > MAX_EVENTS:
        raise InputError(
            f"users: this would take about {events:.1e} events, past the limit of "
            f"{MAX_EVENTS:.0e}; use fewer users or a shorter time, or the fluid limit"
        )


def _lists(rows: Sequence[Sequence[int]]) -> Lists:
    items = np.array([item for row in rows for item in row], dtype=np.uint32)
    return Lists(np.cumsum([0, *map(len, rows)]), items)


class Runner:
    """`flows` are the transitions' usual rates. The commonest are searched first."""

    def __init__(self, form: Form, users: int, flows: Array, watched: Sequence[Node] = ()) -> None:
        self.form, self.users, graph = form, users, form.graph
        self.pace = len(flows) if form.slotted else float(flows.sum() * users)  # events a time
        self._order = np.argsort(-flows, kind="stable").tolist()
        moves = [form.transitions[t] for t in self._order]
        rates = [each.formula for each in moves]
        tape = Tape(graph, [*rates, *watched])
        size = sum(graph.needs[node].bit_count() for node in tape.steps)
        check_size("terms of the rates × their variables", size, MAX_UPDATES, "use fewer")

        def by_variable(nodes: Sequence[Node]) -> Lists:
            rows: list[list[int]] = [[] for _ in form.variables]
            for k, node in enumerate(nodes):
                for variable in graph.inputs(node):
                    rows[variable].append(k)
            return _lists(rows)

        updates = by_variable(tape.steps)
        self._tables = Tables(
            tape.code,
            tape.registers,
            tape.outputs[: len(rates)],
            1e-13 * form.sizes[self._order],
            tape.outputs[len(rates) :],
            Lists(updates.start, tape.code[updates.items]),
            by_variable(rates),
            by_variable(watched),
            _lists([list(each.change) for each in moves]),
            np.array([x for each in moves for x in each.change.values()], dtype=np.int64),
            np.array([each.source or 0 for each in moves], dtype=np.int64),
        )

    def run(
        self, stream: Array, counts: Array, marks: Array, cancelled: threading.Event | None = None
    ) -> Ran:
        """Move `counts` on from the time 0 to the last of the `marks`."""
        record = np.zeros((len(marks), len(counts)), dtype=np.int64)
        areas, now, total = np.zeros(len(self._tables.watched)), 0.0, 0
        advance = event_kernel.slots if self.form.slotted else event_kernel.events
        given, marks = (stream, self._tables, counts, float(self.users)), marks.astype(float)
        while not (cancelled and cancelled.is_set()):
            status, fault, now, made = advance(*given, now, marks, record, areas, CHUNK)
            total += made
            if status == DONE:
                break
            x, fault, where = counts / self.users, self._order[fault], f"with N = {self.users:,}"
            if status == BAD_RATE:
                raise self.form.bad_rate(fault, x, where)
            if status == BAD_MOVE:
                change = self.form.transitions[fault].change
                place = min(change, key=lambda place: counts[place] + change[place])
                raise self.form.bad_move(fault, place, x, where)
            if total > 5e7 + 20 * self.pace * marks[-1]:
                raise InputError(
                    f"model: a run {where} blows up, where the fluid does not: after {total:.1e} "
                    f"events it is at {self.form.state_text(x)}; use more users"
                )
        return Ran(record, areas, total)
