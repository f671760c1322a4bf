"""The search for a proof. It only proposes: the rules and the judges decide what is proved."""

from collections.abc import Iterator
from itertools import combinations

import sympy as sp

from symbolic.families.letters import R
from symbolic.formulas.sums import symbolic_powers, tidy
from symbolic.formulas.symbols import Condition, Expr, Whole, eq, variables_first
from symbolic.formulas.typeset import text_of
from symbolic.logic import rules
from symbolic.logic.adding import first_sum, without_sums
from symbolic.logic.judging import Bench, cases_of, known_from
from symbolic.logic.rules import Fact
from symbolic.logic.signs import Sign, is_linear_integer, signs
from symbolic.logic.step import Step
from symbolic.logic.z3_judge import follows_linearly


class Search:
    """Proofs with at most `depth` inductions or splits. `scope` is left out of the steps shown."""

    def __init__(self, scope: tuple[Condition, ...], seconds: float, order: int) -> None:
        self.bench = Bench(seconds, order, unanimous=False)
        self._scope = {sign.tightened() for sign in known_from(scope)}

    def prove(self, fact: Fact, depth: int) -> list[Step] | None:
        steps: list[Step] = []
        if first_sum(sp.Tuple(*fact.given, fact.claim)) is not None:
            return self._added_up(fact, depth)
        for case in cases_of(fact):
            given = tuple(sign.condition() for sign in case.known)
            found = self._one(
                Fact(given, sp.Rel(case.goal.expr, 0, case.goal.op, evaluate=False)), depth
            )
            if found is None:
                self.bench.leads[:] = [
                    (point, inner._replace(solved=case.solved + inner.solved))
                    for point, inner in self.bench.leads
                ]
                return None
            fixed = tuple(eq(symbol, value) for symbol, value in case.solved)
            steps += [Step(s.name, s.statement, fixed + s.given, s.rule, s.judges) for s in found]
        return steps

    def confirms(self, known: tuple[Sign, ...], goal: Sign) -> bool:
        given = tuple(sign.condition() for sign in known)
        return bool(self.bench.confirm(Fact(given, goal.condition())))

    def _added_up(self, fact: Fact, depth: int) -> list[Step] | None:
        parts = [*signs(fact.claim), *known_from(fact.given)]
        plain = tuple(sign for sign in parts[1:] if first_sum(sign.expr) is None)
        steps = []
        for known, values in without_sums(sp.Tuple(*(s.expr for s in parts)), plain, self.confirms):
            goal, *given = (sp.Rel(x, 0, s.op, evaluate=False) for x, s in zip(values, parts))
            case = Fact((*given, *(sign.condition() for sign in known[len(plain) :])), goal)
            if (found := self.prove(case, depth)) is None:
                return None
            steps += found
        return [*steps, Step("Add up each sum, piece by piece", rule="telescoping")]

    def _with_denominators(self, fact: Fact, depth: int) -> list[Step] | None:
        """The judges clear a denominator only once they know its sign."""
        known = known_from(fact.given)
        for power in sorted(fact.claim.atoms(sp.Pow), key=sp.count_ops):
            sides = [Sign(side * power.base, ">") for side in (1, -1)]
            if power.exp.is_negative and symbolic_powers(power.base) and not {*sides} & {*known}:
                for side in (sp.Gt(sign.expr, 0, evaluate=False) for sign in sides):
                    if (first := self.prove(Fact(fact.given, side), depth)) is not None:
                        rest = self.prove(Fact((*fact.given, side), fact.claim), depth)
                        return None if rest is None else first + rest
                break
        return None

    def _step(self, name: str, fact: Fact, rule: str | None, judges: tuple[str, ...] = ()) -> Step:
        known = known_from(fact.given)
        linear = [
            s for s in known if is_linear_integer(s.expr) and s.tightened() not in self._scope
        ]
        own = [s for s in linear if not follows_linearly(self._scope, s)]
        return Step(name, _readable(fact.claim), tuple(s.condition() for s in own), rule, judges)

    def _one(self, fact: Fact, depth: int) -> list[Step] | None:
        powers = any(
            not p.exp.is_Integer for c in (*fact.given, fact.claim) for p in c.atoms(sp.Pow)
        )
        if judges := self.bench.confirm(fact):
            task = "confirm the identity" if fact.claim.rel_op == "==" else "settle the sign"
            name = f"Substitute the closed forms, and {task}"
            return [self._step(name, fact, "powers" if powers else None, judges)]
        if (steps := self._with_denominators(fact, depth)) is not None:
            return steps
        for form in _unsigned_exponents(fact):
            return self._cases(fact, form >= 0, form <= -1, depth)
        for tactic in (self._induction, self._edge_apart) if depth else ():
            for var, start, direction in _edges(fact):
                if (steps := tactic(fact, var, start, direction, depth - 1)) is not None:
                    return steps
        return None

    def _induction(
        self, fact: Fact, var: Expr, start: Expr, direction: int, depth: int
    ) -> list[Step] | None:
        if not any(power.exp.has(var) for power in fact.claim.atoms(sp.Pow)):
            return None
        base, step, reach = rules.induction(fact, var, start, direction)
        if not all(map(self.bench.confirm, reach)) or (first := self.prove(base, depth)) is None:
            return None
        onward = self.prove(step, 0)
        if onward is None and fact.claim.rel_op in (">", ">="):
            # The step also follows if the difference of the two sides never falls.
            side = fact.claim.lhs - fact.claim.rhs
            onward = self.prove(
                Fact(step.given[:-1], side >= side.xreplace({var: var - direction})), depth
            )
        if onward is None:
            return None
        name = f"Induction on {var}, {'up' if direction > 0 else 'down'} from {start}"
        return [*first, *onward, self._step(name, fact, "induction")]

    def _edge_apart(
        self, fact: Fact, var: Expr, start: Expr, direction: int, depth: int
    ) -> list[Step] | None:
        """Treat the first value of an integer apart, which the real-number judges cannot do."""
        return self._cases(fact, eq(var, start), direction * (var - start) >= 1, depth)

    def _cases(self, fact: Fact, one: Condition, other: Condition, depth: int) -> list[Step] | None:
        neither = (failure.condition() for part in (one, other) for failure in _denials(part))
        if not self.bench.confirm(Fact((*fact.given, *neither), sp.false)):
            return None
        steps = []
        for part in (one, other):
            if (found := self.prove(Fact((*fact.given, part), fact.claim), depth)) is None:
                return None
            steps += found
        return [
            *steps,
            self._step(f"Join the cases {text_of(one)} and {text_of(other)}", fact, "cases"),
        ]


def _denials(part: Condition) -> list[Sign]:
    """What holds where `part` does not."""
    return [Sign(e, "!=") if op == "==" else Sign(e, op).failures()[0] for e, op in signs(part)]


def _unsigned_exponents(fact: Fact) -> Iterator[Expr]:
    """Exponents, and their differences, that may be large of either sign, so have no bounds."""
    used = {s for power in fact.claim.atoms(sp.Pow) for s in power.exp.free_symbols}
    known, ordered = known_from(fact.given), sorted(used, key=str)
    for form in [*ordered, *(first - second for first, second in combinations(ordered, 2))]:
        if not any(follows_linearly(known, Sign(side * form + 3, ">=")) for side in (1, -1)):
            yield form


def _edges(fact: Fact) -> Iterator[tuple[Expr, Expr, int]]:
    """(variable, bound, direction) for each linear bound on an integer of the claim."""
    for var in sorted(fact.claim.atoms(Whole), key=lambda s: (s.name != "n", variables_first(s))):
        found = [
            (var, var - expr * expr.coeff(var), int(expr.coeff(var)))
            for expr, op in map(Sign.tightened, known_from(fact.given))
            if op == ">=" and is_linear_integer(expr) and abs(expr.coeff(var)) == 1
        ]
        known = known_from(fact.given)
        for _, start, direction in sorted(dict.fromkeys(found), key=lambda edge: -edge[2]):
            if not follows_linearly(known, Sign(direction * (var - start), ">")):
                yield var, start, direction


def _readable(claim: Condition) -> Condition:
    """The claim with like powers collected, for showing only."""
    ((expr, op),) = signs(claim)
    if op != "==" and sp.count_ops(expr) < 400:
        try:
            expr = tidy(expr, 1 - 1 / R)
        except (ValueError, ZeroDivisionError):  # as for a sum of powers in a denominator
            return claim
    return sp.Rel(expr, 0, op, evaluate=False)
