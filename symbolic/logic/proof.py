"""A proof: named steps, each of which yields a theorem only if the judges confirm it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from symbolic.formulas.sums import antidifference, tidy
from symbolic.formulas.symbols import (
    Condition,
    Expr,
    Named,
    Parameter,
    Whole,
    between,
    eq,
    is_integer,
    spelt_out,
    unfolded,
)
from symbolic.formulas.typeset import text_of
from symbolic.logic import rules
from symbolic.logic.cases import outcomes
from symbolic.logic.judging import BOTH, Bench, cases_of, known_from
from symbolic.logic.rules import Fact
from symbolic.logic.step import Step
from symbolic.logic.z3_judge import excluded


class Gap(Exception):
    """A step that the judges did not confirm."""


@dataclass(frozen=True)
class Theorem:
    """A fact that has been established. Only `Proof` makes these."""

    fact: Fact

    def at(self, **values: Expr) -> "Theorem":
        """The same for particular values of its variables."""
        symbols = sp.Tuple(*self.fact.given, self.fact.claim).atoms(sp.Symbol)
        mapping = {s: sp.sympify(values[s.name]) for s in symbols if s.name in values}
        if len(mapping) != len(values):
            raise Gap(f"it has no variable among {', '.join(values)}")
        for symbol, value in mapping.items():
            if isinstance(symbol, Parameter) or (
                isinstance(symbol, Whole) and not is_integer(value)
            ):
                raise Gap(f"{symbol} cannot be set to {value}")
        given = tuple(sp.sympify(c.xreplace(mapping)) for c in self.fact.given)
        return Theorem(Fact(given, self.fact.claim.xreplace(mapping)))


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
        self._base = base
        self.steps: list[Step] = []
        self.established: set[Fact] = set()
        self.uses: list[str] = []
        self._scope, self._lookup, self._bench = set(scope), lookup, Bench()

    def cite(self, claim: str) -> Sequence[Theorem]:
        assert self._lookup is not None
        if claim not in self.uses:
            self.uses.append(claim)
        return self._lookup(claim)

    def suppose(self, name: str, fact: Fact) -> Theorem:
        """A hypothesis of the claim that is itself about all values of an index."""
        self._record(f"Suppose {name}", fact, None, ())
        return Theorem(fact)

    def by_rule(self, name: str, rule: str) -> None:
        """A conclusion about a matrix or a chain, whose conditions the earlier steps proved."""
        self.steps.append(Step(name, rule=rule))

    def show(
        self,
        name: str,
        fact: Fact,
        *using: Theorem,
        unfold: bool = False,
        cases: Condition = sp.true,
    ) -> Theorem:
        """A step of algebra. In each of the `cases`, the theorems that apply there are used."""
        for known, _ in outcomes(cases):
            given = fact.given + tuple(sign.condition() for sign in known)
            self._require(name, Fact(given, fact.claim), using, unfold)
        return self._conclude(name, fact, None if cases is sp.true else "cases")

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
        return self._conclude(f"{name}, by induction on {var} from {start}", fact, "induction")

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
        return self._conclude(name, neat, "telescoping")

    def concave(
        self, name: str, given: tuple[Condition, ...], g: Expr, high: Expr, *using: Theorem
    ) -> Theorem:
        """g ≥ 0 from 0 to `high`, for a named function g of one variable."""
        needed, fact = rules.concavity(given, unfolded(g), g.args[0], sp.S.Zero, high)
        for each in needed:
            self._require(name, each, using, True)
        return self._conclude(name, Fact(fact.given, g >= 0), "concavity")

    def _require(self, name: str, fact: Fact, using: Iterable[Theorem], unfold: bool) -> None:
        if excluded(known_from(fact.given)):
            return
        usable = [t.fact.claim for t in using if self._follow(fact.given, t.fact.given)]
        parts = [*fact.given, *usable, fact.claim]
        if unfold:
            outside_sums = [p.xreplace({s: sp.Dummy() for s in p.atoms(sp.Sum)}) for p in parts]
            domain = [c for part in outside_sums for f in part.atoms(Named) for c in f.domain()]
            if not self._follow(fact.given, domain):
                raise Gap(f"{name}: an argument may be outside its function's domain")
            parts = [unfolded(part) for part in parts]
        if not self._bench.confirm(Fact(tuple(parts[:-1]), parts[-1])):
            raise Gap(f"{name}: {text_of(fact.claim)} was not confirmed")

    def _follow(self, given: tuple[Condition, ...], wanted: Iterable[Condition]) -> bool:
        return all(c in given or self._bench.confirm(Fact(given, c)) for c in wanted)

    def _conclude(self, name: str, fact: Fact, rule: str | None) -> Theorem:
        if excluded(known_from(fact.given)):
            raise Gap(f"{name}: its conditions contradict each other")
        self.established.add(fact)
        self._record(name, fact, rule, BOTH)
        return Theorem(fact)

    def _record(self, name: str, fact: Fact, rule: str | None, judges: tuple[str, ...]) -> None:
        given = tuple(c for c in fact.given if c not in self._scope and c is not sp.true)
        self.steps.append(Step(name, fact.claim, given, rule, judges))


def _closed_form(term: Fact) -> Expr:
    """A guess at the left side of `term` without its piecewise parts: the most general case's."""
    found = sorted(cases_of(term), key=lambda case: len(case.solved))
    return found[0].goal.expr + term.claim.rhs if found else sp.S.Zero
