"""A proof: named steps, each of which yields a theorem only if the judges confirm it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from symbolic.formulas.sums import antidifference, tidy
from symbolic.formulas.symbols import (
    Binder,
    Bound,
    Condition,
    Expr,
    Named,
    Parameter,
    Whole,
    between,
    eq,
    is_integer,
    is_random,
    spelt_out,
    unfolded,
)
from symbolic.formulas.typeset import text_of
from symbolic.logic import rules
from symbolic.logic.cases import outcomes
from symbolic.logic.chance_rules import means
from symbolic.logic.classes import of_class
from symbolic.logic.judging import BOTH, Bench, cases_of, known_from
from symbolic.logic.rules import Fact, Inference
from symbolic.logic.signs import is_linear_integer
from symbolic.logic.step import Step
from symbolic.logic.sum_rules import Span, summation
from symbolic.logic.z3_judge import excluded, follows_linearly


class Gap(Exception):
    """A step that the judges did not confirm."""


class Hypothesis(NamedTuple):
    """A part of a claim's setting: facts that say what its named quantities are."""

    name: str
    facts: tuple[Fact, ...]


@dataclass(frozen=True)
class Theorem:
    """A fact that follows from the `hypotheses`. Only `Proof` makes these."""

    fact: Fact
    hypotheses: frozenset[Hypothesis] = frozenset()

    def at(self, **values: Expr) -> "Theorem":
        """The same for particular values of its variables."""
        whole = sp.Tuple(*self.fact.given, self.fact.claim)
        mapping = {
            s: sp.sympify(values[s.name])
            for s in whole.free_symbols
            if s.name in values and not isinstance(s, Bound)
        }
        if len(mapping) != len(values):
            raise Gap(f"it has no variable among {', '.join(values)}")
        bound = {var for total in whole.atoms(sp.Sum) for var in total.variables}
        for symbol, value in mapping.items():
            captured = value.has(Bound, *bound) or symbol in bound
            captured |= is_random(value) and any(b.has(symbol) for b in whole.atoms(Binder))
            fraction = isinstance(symbol, Whole) and not is_integer(value)
            if isinstance(symbol, Parameter) or fraction or captured:
                raise Gap(f"{symbol} cannot be set to {value}")
        given = tuple(sp.sympify(c.xreplace(mapping)) for c in self.fact.given)
        return Theorem(Fact(given, self.fact.claim.xreplace(mapping)), self.hypotheses)


class Proof:
    """`scope` is left out when steps are shown. `lookup` gives another claim's theorems.

    Sums may hold powers of `base`.
    """

    def __init__(
        self,
        scope: Iterable[Condition] = (),
        lookup: Callable[[str], Sequence[Theorem]] | None = None,
        base: Expr = sp.S.Half,
    ) -> None:
        self.steps: list[Step] = []
        self.established: dict[Fact, Theorem] = {}
        self.uses: list[str] = []
        self._scope, self._lookup, self._base = set(scope), lookup, base
        self._supposed: set[Hypothesis] = set()

    def cite(self, claim: str) -> Sequence[Theorem]:
        assert self._lookup is not None
        if claim not in self.uses:
            self.uses.append(claim)
        return self._lookup(claim)

    def suppose(self, hypothesis: Hypothesis) -> list[Theorem]:
        """Whatever is shown from these theorems carries the hypothesis with it."""
        if hypothesis not in self._supposed:
            self._supposed.add(hypothesis)
            for place, fact in enumerate(hypothesis.facts):
                self._record(
                    "Suppose also" if place else f"Suppose {hypothesis.name}", fact, None, ()
                )
        return [Theorem(fact, frozenset([hypothesis])) for fact in hypothesis.facts]

    def apply(self, name: str, inference: Inference, *theorems: Theorem) -> Theorem:
        """A rule's conclusion, from one theorem for each premise. With no name it is not shown."""
        if len(theorems) != len(inference.premises):
            raise Gap(f"{name}: the rule {inference.rule} has {len(inference.premises)} premises")
        for premise, theorem in zip(inference.premises, theorems):
            self._require(f"{name}, a premise", premise, [theorem], False)
        for side in inference.sides:
            self._require(f"{name}, a condition", side, (), False)
        return self._conclude(name, inference.conclusion, inference.rule, theorems, ())

    def define(self, *terms: Expr) -> list[Theorem]:
        return [self.apply("", rules.definition(term)) for term in terms]

    def over(
        self, name: str, fact: Fact, spans: Span | tuple[Span, ...], *using: Theorem, **how: Any
    ) -> Theorem:
        """Show `fact` for every term, and add up."""
        rule = summation(*fact, *([spans] if isinstance(spans, Span) else spans))
        return self.apply("Add up", rule, self.show(name, rule.premises[0], *using, **how))

    def on_average(self, name: str, fact: Fact, *using: Theorem, **how: Any) -> Theorem:
        """Show that `fact` holds surely, and take means."""
        return self.apply("Take means", means(*fact), self.show(name, fact, *using, **how))

    def in_each_class(
        self, theorem: Theorem, k: Expr, shared: frozenset[Expr], scope: Theorem
    ) -> Theorem:
        """A theorem about one arm, for class k. `scope` says which of its conditions classes
        meet.
        """
        given, claim = theorem.fact
        if theorem.hypotheses or sp.Tuple(*given, claim).has(k):
            raise Gap("only a theorem about every arm holds in each class")
        met, moved = set(known_from([scope.fact.claim])), [of_class(k, c, shared) for c in given]
        left = tuple(c for c in moved if not set(known_from([c])) <= met)
        fact = Fact(scope.fact.given + left, of_class(k, claim, shared))
        return self._conclude("In each class", fact, "instance", [scope], ())

    def show(
        self,
        name: str,
        fact: Fact,
        *using: Theorem,
        unfold: bool = False,
        cases: Condition | tuple[Condition, ...] = sp.true,
    ) -> Theorem:
        """A step of algebra. In each of the `cases`, the theorems that apply there are used."""
        for choice in product(*map(outcomes, cases if isinstance(cases, tuple) else [cases])):
            given = fact.given + tuple(sign.condition() for known, _ in choice for sign in known)
            self._require(name, Fact(given, fact.claim), using, unfold)
        return self._conclude(name, fact, None if cases is sp.true else "cases", using)

    def induct(
        self,
        name: str,
        fact: Fact,
        var: Expr,
        start: Expr,
        *using: Theorem,
        direction: int = 1,
        unfold: bool = False,
    ) -> Theorem:
        base, step, reach = rules.induction(fact, var, sp.sympify(start), direction)
        for condition in reach:
            self._require(name, condition, (), False)
        for part in (base, step):
            self._require(name, part, using, unfold)
        return self._conclude(
            f"{name}, by induction on {var} from {start}", fact, "induction", using
        )

    def add_up(self, name: str, given: tuple[Condition, ...], total: Expr, *ends: Expr) -> Theorem:
        """The value of a sum whose term has one closed form up to each of `ends`, and after."""
        ((var, low, high),) = total.limits
        stops, primitives, base = [*map(sp.sympify, ends), high], [], spelt_out(self._base)
        for start, stop in zip([low, *(end + 1 for end in stops)], stops):
            term = Fact(given + between(start, var, stop), eq(unfolded(total.function), sp.Dummy()))
            closed = _closed_form(term)
            primitives.append(antidifference(closed, var, base))
        needed, fact = rules.telescoping(given, total, stops, primitives)
        for each in needed:
            self._require(name, each, (), True)
        neat = Fact(given, eq(total, tidy(fact.claim.rhs, base).xreplace({base: self._base})))
        self._require(name, neat, (Theorem(fact),), False)
        return self._conclude(name, neat, "telescoping", ())

    def concave(
        self, name: str, given: tuple[Condition, ...], g: Expr, high: Expr, *using: Theorem
    ) -> Theorem:
        """g ≥ 0 from 0 to `high`, for a named function g of one variable."""
        needed, fact = rules.concavity(given, unfolded(g), g.args[0], sp.S.Zero, high)
        for each in needed:
            self._require(name, each, using, True)
        return self._conclude(name, Fact(fact.given, g >= 0), "concavity", using)

    def _require(self, name: str, fact: Fact, using: Iterable[Theorem], unfold: bool) -> None:
        if excluded(known_from(fact.given)):
            return
        usable: list[Condition] = []
        for theorem in using:  # an earlier theorem may supply the conditions of a later one
            if self._follow(fact.given, theorem.fact.given, usable):
                usable.append(theorem.fact.claim)
        if not unfold and fact.claim in usable:
            return
        parts = [*fact.given, *usable, fact.claim]
        if unfold:
            outside_sums = [p.xreplace({s: sp.Dummy() for s in p.atoms(sp.Sum)}) for p in parts]
            names = (f for part in outside_sums for f in part.atoms(Named) if f.transparent)
            domain = [c for f in names for c in f.domain()]
            if not self._follow(fact.given, domain):
                raise Gap(f"{name}: an argument may be outside its function's domain")
            parts = [unfolded(part) for part in parts]
        if not _confirmed(Fact(tuple(parts[:-1]), parts[-1])):
            raise Gap(f"{name}: {text_of(fact.claim)} was not confirmed")

    def _follow(
        self,
        given: tuple[Condition, ...],
        wanted: Iterable[Condition],
        known: Sequence[Condition] = (),
    ) -> bool:
        def holds(condition: Condition) -> bool:
            if condition in given:
                return True
            goals = known_from([condition])
            if all(is_linear_integer(goal.expr) for goal in goals):  # a case split, which is z3's
                return all(follows_linearly(known_from((*given, *known)), goal) for goal in goals)
            helpful = [each for each in known if each.atoms(Named) & condition.atoms(Named)]
            return _confirmed(Fact(given, condition)) or (
                bool(helpful) and _confirmed(Fact((*given, *helpful), condition))
            )

        return all(map(holds, wanted))

    def _conclude(
        self,
        name: str,
        fact: Fact,
        rule: str | None,
        using: Iterable[Theorem],
        judges: tuple[str, ...] = BOTH,
    ) -> Theorem:
        if excluded(known_from(fact.given)):
            raise Gap(f"{name}: its conditions contradict each other")
        self.established[fact] = Theorem(fact, frozenset().union(*(t.hypotheses for t in using)))
        if name:
            self._record(name, fact, rule, judges)
        return self.established[fact]

    def _record(self, name: str, fact: Fact, rule: str | None, judges: tuple[str, ...]) -> None:
        given = tuple(c for c in fact.given if c not in self._scope and c is not sp.true)
        self.steps.append(Step(name, fact.claim, given, rule, judges))


@lru_cache(maxsize=10_000)
def _confirmed(fact: Fact) -> bool:
    return bool(Bench().confirm(fact))


def _closed_form(term: Fact) -> Expr:
    """A guess at the left side of `term` without its piecewise parts: the most general case's."""
    found = sorted(cases_of(term), key=lambda case: len(case.solved))
    return found[0].goal.expr + term.claim.rhs if found else sp.S.Zero
