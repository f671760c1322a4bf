"""One claim from question to verdict: look for a counterexample, then for a proof, and repeat."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import sympy as sp

from symbolic.formulas.errors import InputError
from symbolic.formulas.evaluation import evaluator
from symbolic.formulas.symbols import Bound, Condition, Expr, eq, unfolded
from symbolic.formulas.typeset import text_of, values_text
from symbolic.logic.judging import known_from
from symbolic.logic.rules import Fact
from symbolic.logic.signs import Unsupported
from symbolic.logic.step import Step
from symbolic.logic.z3_judge import Point, excluded
from symbolic.prover.question import Question, claim_of, domain_of
from symbolic.prover.search import points_near, scattered_points, small_points
from symbolic.prover.tactics import Search
from symbolic.results import Decision

# (seconds for each question to z3, order of the bounds on powers, depth, points to try first)
ROUNDS = (
    (0.3, 1, 0, 400),
    (0.3, 0, 1, 0),
    (0.3, 3, 0, 0),
    (0.3, 1, 1, 2_000),
    (0.3, 3, 1, 0),
    (0.3, 3, 2, 4_000),
    (3.0, 6, 1, 10_000),
)


class _Trials:
    """Exact evaluation at points. Each point found here is confirmed, never just suggested."""

    def __init__(self, question: Question) -> None:
        self.question = question
        self.inside = False
        self.undefined: tuple[Expr, Point] | None = None

    def counterexample(self, points: Iterable[Point]) -> Point | None:
        claim, given, divisors = self.question.claim, self.question.given, self.question.divisors
        space = self.question.space
        for point in points:
            try:
                if not (space.allows(point) and all(evaluator(c)(point) for c in given)):
                    continue
                zero = [
                    base
                    for base, guard in divisors
                    if not sp.Tuple(base, *guard).has(Bound)
                    and all(evaluator(c)(point) for c in (*guard, eq(base, 0)))
                ]
                self.inside = True
                if zero:
                    self.undefined = self.undefined or (zero[0], point)
                elif not evaluator(claim)(point):
                    return point
            except ArithmeticError:
                continue
        return None

    def simplified(self, point: Point) -> Point:
        """A counterexample with values as small as a greedy search can make them."""
        space = self.question.space
        for name in 2 * space.names[::-1]:
            low = Fraction(not space.is_state(name))
            low += space.top(point) * (
                name in space.whole and name not in (space.size, *space.free)
            )
            smaller = [low + step for step in (0, 1, 2, 4, 9, 99, 999, 10**6 - 1)]
            values = [v for v in smaller if v < point[name] or point[name] % 1]
            shorter = (point[name].limit_denominator(most) for most in (2, 10, 100, 10**4))
            values += [v for v in shorter if v != point[name]]
            point = self.counterexample(point | {name: v} for v in values) or point
        return point


class _Case:
    """One comparison, on which each round tries harder."""

    def __init__(self, question: Question) -> None:
        self.question, self.trials = question, _Trials(question)
        self.decision: Decision | None = None
        if excluded(known_from(question.given)):
            raise self._empty()

    def _empty(self) -> InputError:
        question = self.question
        if question.assumed and not excluded(known_from((*question.standing, *question.ranges))):
            return InputError(
                "assume: the assumptions contradict each other or the domain "
                f"({domain_of([question])}), so there is nothing to prove; drop one"
            )
        alone = [
            c for c in question.calls if excluded(known_from((*question.standing, *c.domain())))
        ]
        calls = " and ".join(map(text_of, alone[:1] or question.calls))
        verb = "is never" if alone else "are never all"
        return InputError(
            f"claim: {calls} {verb} within the function's domain; change the argument"
        )

    def _decide(self, verdict: str, **more: Any) -> None:
        self.decision = Decision(verdict, self.question.claim, "", **more)

    def _refutes(self, points: Iterable[Point]) -> bool:
        if (point := self.trials.counterexample(points)) is None:
            return False
        point = self.trials.simplified(point)
        left, right = (_shown(evaluator(side)(point)) for side in self.question.claim.args)
        self._decide(
            "refuted",
            counterexample={name: int(v) if v.denominator == 1 else v for name, v in point.items()},
            reason=f"In exact arithmetic, the left side is {left} there and the right side is "
            f"{right}.",
        )
        return True

    def attempt(self, seconds: float, order: int, depth: int, count: int) -> None:
        question, trials = self.question, self.trials
        if self._refutes(_points(question, count)):
            return
        search, given = Search(question.given, seconds, order), tuple(map(unfolded, question.given))
        if not trials.inside and _attempt(search, Fact(given, sp.false), depth) is not None:
            raise self._empty()
        steps = None if trials.undefined else _proof(question, given, search, depth)
        leads = search.bench.leads[:40]
        if self._refutes(p for lead in leads for p in points_near(question.space, *lead)):
            return
        if trials.undefined and count > ROUNDS[0][-1]:
            divisor, point = trials.undefined
            reason = (
                f"The claim is undefined where {text_of(divisor)} is 0, as at "
                f"{values_text(point)}. Exclude that with an assumption."
            )
            self._decide("undecided", reason=reason)
        elif steps is not None and trials.inside and not trials.undefined:
            self._decide("proved", steps=tuple(steps))


def decide(questions: list[Question], rounds: int = len(ROUNDS)) -> Decision:
    cases, claim, domain = list(map(_Case, questions)), claim_of(questions), domain_of(questions)
    for effort in ROUNDS[:rounds]:
        for case in cases:
            if case.decision is None:
                case.attempt(*effort)
            if (found := case.decision) is not None and found.verdict == "refuted":
                part = f"{text_of(found.claim)} fails. " * (len(cases) > 1)
                return replace(found, claim=claim, domain=domain, reason=f"{part}{found.reason}")
    decisions = [case.decision for case in cases if case.decision is not None]
    if [decision.verdict for decision in decisions] == ["proved"] * len(cases):
        steps = tuple(step for decision in decisions for step in decision.steps)
        return Decision("proved", claim, domain, steps=steps)
    reason = "No proof and no counterexample was found."
    if not all(case.trials.inside for case in cases):
        reason = "No parameters that satisfy the assumptions were found; they may contradict."
    return Decision(
        "undecided", claim, domain, reason=next((d.reason for d in decisions if d.reason), reason)
    )


def _points(question: Question, count: int) -> Iterator[Point]:
    conditions = (*question.given, question.claim)
    yield from small_points(question.space)
    yield from scattered_points(question.space, conditions, count, fractional=False)
    yield from scattered_points(question.space, conditions, count // 4, fractional=True)


def _attempt(search: Search, fact: Fact, depth: int) -> list[Step] | None:
    try:
        return search.prove(fact, depth)
    except Unsupported:
        return None


def _proof(
    question: Question, given: tuple[Condition, ...], search: Search, depth: int
) -> list[Step] | None:
    steps: list[Step] = []
    for divisor, guard in question.divisors:
        for relation in (sp.Gt, sp.Lt, sp.Ne):
            fact = Fact(given + guard, relation(unfolded(divisor), 0, evaluate=False))
            if (found := _attempt(search, fact, depth)) is not None:
                break
        else:
            return None
        if not guard:
            given += (fact.claim,)
        if not guard and (divisor.has(sp.Function) or relation is sp.Ne):
            steps += [*found, Step("A divisor is never 0", relation(divisor, 0, evaluate=False))]
    claim = question.claim
    goal = sp.Rel(unfolded(claim.lhs - claim.rhs), 0, claim.rel_op, evaluate=False)
    if (found := _attempt(search, Fact(given, goal), depth)) is None:
        return None
    return steps + (found or [Step("It is one of the assumptions", claim)])


def _shown(value: Fraction) -> str:
    if max(abs(value.numerator), value.denominator) < 10**15:
        return str(value)
    return f"about {sp.Rational(value.numerator, value.denominator).evalf(15)}"
