"""A population process in numbers: its rates, its drift and the directions in which it moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import fmpz_mat
from scipy import sparse

from fluid.model.errors import InputError
from fluid.model.linear import Array
from fluid.model.process import Transition
from fluid.model.system import largest_remainder
from fluid.population.graph import Graph, Node
from fluid.population.tape import Tape

SLACK = 1e-7  # how far below 0, against its terms, a solver's error may take a rate


class Space(NamedTuple):
    """x moves by `lift` times the move of x[`kept`]. The other variables follow from sums."""

    kept: Array
    lift: Array
    exact_lift: list[dict[int, Fraction]]


@dataclass(frozen=True, eq=False)
class Form:
    """Each transition's `formula` is a node of the `graph`, as are the `observed` functions."""

    graph: Graph
    variables: tuple[str, ...]
    transitions: Sequence[Transition]
    observed: Mapping[str, Node]
    slotted: bool

    @property
    def names(self) -> tuple[str, ...]:
        return *self.variables, *self.observed

    @cached_property
    def formulas(self) -> list[Node]:
        return [each.formula for each in self.transitions]

    @cached_property
    def rates(self) -> list[Node]:
        """Events per user and unit of time."""
        return [
            each.formula if each.source is None else self.graph.times(each.formula, each.source)
            for each in self.transitions
        ]

    @cached_property
    def changes(self) -> sparse.csr_array:
        """[transition, variable]."""
        ends = np.cumsum([0, *(len(each.change) for each in self.transitions)])
        pairs = np.array([x for each in self.transitions for x in each.change.items()], dtype=int)
        places, amounts = pairs.reshape(-1, 2).T
        return sparse.csr_array((amounts, places, ends), (len(ends) - 1, len(self.variables)))

    @cached_property
    def sources(self) -> sparse.csr_array:
        """In slots, [variable, transition]: whether it starts there."""
        count, rows = len(self.transitions), np.array([t.source for t in self.transitions], int)
        shape = len(self.variables), count
        return sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape)

    @cached_property
    def drifts(self) -> list[Node]:
        """The mean change of each variable in a unit of time."""
        terms: list[list[tuple[Node, Node]]] = [[] for _ in self.variables]
        for each, rate in zip(self.transitions, self.rates):
            for place, amount in each.change.items():
                terms[place].append((self.graph.constant(amount), rate))
        return [self.graph.total(each) for each in terms]

    @cached_property
    def slopes(self) -> dict[tuple[int, int], Node]:
        """The Jacobian's entries that are not 0."""
        graph = self.graph
        found = {
            (i, j): graph.derivative(f, j)
            for i, f in enumerate(self.drifts)
            for j in graph.inputs(f)
        }
        return {place: node for place, node in found.items() if node != graph.zero}

    @cached_property
    def drift(self) -> Tape:
        return Tape(self.graph, self.drifts)

    @cached_property
    def weights(self) -> Tape:
        """The rates, or in slots the chances."""
        return Tape(self.graph, self.formulas)

    @cached_property
    def flows(self) -> Tape:
        return Tape(self.graph, self.rates)

    @cached_property
    def values(self) -> Tape:
        """Those of all `names`."""
        return Tape(self.graph, [*range(len(self.variables)), *self.observed.values()])

    @cached_property
    def sizes(self) -> Array:
        """Of each rate's or chance's terms, against which its rounding is judged."""
        return np.array([self.graph.size[node] for node in self.formulas])

    @cached_property
    def _jacobian(self) -> tuple[Tape, Array, Array]:
        rows, columns = np.array(list(self.slopes), dtype=int).reshape(-1, 2).T
        return Tape(self.graph, list(self.slopes.values())), rows, columns

    def jacobian(self, x: Array) -> Array:
        (tape, rows, columns), found = self._jacobian, np.zeros((len(x), len(x)))
        found[rows, columns] = tape(x)
        return found

    def gross(self, x: Array) -> Array:
        """The flow into and out of each variable, which the drift is the balance of."""
        return self._absolute @ np.abs(self.flows(x))

    @cached_property
    def _absolute(self) -> sparse.csr_array:
        return sparse.csr_array(abs(self.changes).T)

    @cached_property
    def _switches(self) -> tuple[Tape, Array]:
        nodes = self.graph.switches([*self.formulas, *self.observed.values()])
        return Tape(self.graph, nodes), np.array([self.graph.size[node] for node in nodes])

    def sides(self, x: Array) -> Array:
        """The side of each kink that a state is on, and 0 if it is on the kink."""
        differences = self._switches[0](x)
        return np.sign(differences) * (np.abs(differences) > 1e-9 * self._switches[1])

    @cached_property
    def space(self) -> Space:
        size = len(self.variables)
        moves = {tuple(sorted(each.change.items())) for each in self.transitions}
        matrix = fmpz_mat(max(1, len(moves)), size)
        for row, move in enumerate(moves):
            for place, amount in move:
                matrix[row, place] = amount
        echelon, unit, rank = matrix.rref()
        rows = [
            {place: Fraction(int(x), int(unit)) for place, x in enumerate(row) if x}
            for row in echelon.tolist()[:rank]
        ]
        lift = np.zeros((size, rank))
        for column, weights in enumerate(rows):
            lift[list(weights), column] = list(map(float, weights.values()))
        return Space(np.array([min(row) for row in rows], dtype=int), lift, rows)

    @cached_property
    def conserved(self) -> list[dict[int, Fraction]]:
        """The weights of each sum that no transition changes."""
        kept, _, rows = self.space
        return [
            {int(p): -row[place] for p, row in zip(kept, rows) if place in row}
            | {place: Fraction(1)}
            for place in sorted({*range(len(self.variables))} - {*kept.tolist()})
        ]

    def counts(self, start: Sequence[Any], users: int) -> Array:
        """Whole numbers near N·start. Each plain conserved sum is rounded as a whole."""
        free, found = {*range(len(start))}, np.zeros(len(start), dtype=np.int64)
        sums = [sorted(weights) for weights in self.conserved if {*weights.values()} == {1}]
        for group in [*sums, range(len(start))]:
            places = [place for place in group if place in free]
            shares = [Fraction(start[place]) for place in places]
            if (total := round(sum(shares) * users)) > 2**52:
                raise InputError("users: the counts at the start are too large; use fewer")
            found[places] = largest_remainder(shares, total)
            free -= {*places}
        return found

    def faults(self, x: Array) -> Array:
        """[state, transition]: whether the rate or the chance is impossible there."""
        weights = self.weights(np.maximum(x, 0))
        wrong = ~(weights >= -SLACK * self.sizes) | np.isinf(weights)
        if self.slotted:
            too_many = (weights @ self.sources.T > 1 + SLACK) @ self.sources > 0
            wrong = (wrong | too_many) & (x @ self.sources > 0)
        return wrong

    def is_possible(self, x: Array) -> bool:
        return bool(x.min() >= -1e-9 and not self.faults(x).any())

    def check(self, x: Array, where: str = "on the fluid path") -> None:
        """Name the transition that makes a state impossible, if one does."""
        if (wrong := self.faults(x)).any():
            raise self.bad_rate(int(wrong.argmax()), x, where)
        if x.min() < -1e-8 * max(1.0, x.max()):
            place, x = int(x.argmin()), np.maximum(x, 0)
            lowering = self.flows(x) * [each.change.get(place, 0) for each in self.transitions]
            raise self.bad_move(int(lowering.argmin()), place, x, where)

    def state_text(self, x: Array, transition: int | None = None) -> str:
        """A state, or of a long one what matters to a transition."""
        places = list(range(len(x)))
        if transition is not None and len(x) > 6:
            each = self.transitions[transition]
            places = sorted({*each.change, *self.graph.inputs(each.formula)})
        shown = (f"{self.variables[place]} = {x[place]:.6g}" for place in places[:6])
        return ", ".join(shown) + ", …" * (len(places) > 6)

    def bad_rate(self, transition: int, x: Array, where: str) -> InputError:
        each, weights = self.transitions[transition], self.weights(np.maximum(x, 0))
        value, word = weights[transition], "chance" if self.slotted else "rate"
        fault = f"its {word} is {value:.6g}" if np.isfinite(value) else f"its {word} has no value"
        fix = 'keep it at 0 or more, with max(…, 0) or "… if x > 0 else 0"'
        if each.source is not None and value >= 0:
            total, name = (self.sources @ weights)[each.source], self.variables[each.source]
            fault, fix = f"the chances from {name} sum to {total:.6g}", "keep that at 1 or less"
        state = self.state_text(x, transition)
        return InputError(f"{each.name}: {fault} at {state}, {where}; {fix}")

    def bad_move(self, transition: int, place: int, x: Array, where: str) -> InputError:
        return InputError(
            f"{self.transitions[transition].name}: it takes {self.variables[place]} below 0 from "
            f"{self.state_text(x, transition)}, {where}; make its rate 0 there"
        )

    def named(self, values: Array) -> dict[str, Any]:
        """Values along the last axis, by the names of the variables and then the observables."""
        columns = values.tolist() if values.ndim == 1 else np.ascontiguousarray(values.T)
        return dict(zip(self.names, columns))
