"""From an arm to its `Derivation`, and to the family that claims about it are put to.

Each stage runs in the worker, with its share of the time.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import sympy as sp

from symbolic.families.family import Family
from symbolic.families.letters import i, n
from symbolic.families.queue_forms import Forms
from symbolic.formulas.arms import Arm
from symbolic.formulas.errors import InputError, Stuck
from symbolic.formulas.polynomials import factored
from symbolic.formulas.symbols import Expr
from symbolic.formulas.typeset import conditions_text
from symbolic.logic.step import Step
from symbolic.prover import orders, thresholds
from symbolic.prover.decide import ROUNDS, decide
from symbolic.prover.question import Question, claim_of, domain_of, questions_of, scope_of
from symbolic.prover.search import Space
from symbolic.prover.worker import within
from symbolic.results import Case, Decision, Derivation

INSTANCES = 40
NOT_TRIED = 0, None, ""


class Clock:
    def __init__(self, seconds: float) -> None:
        self.seconds, self._end = seconds, time.monotonic() + seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def run(self, share: float, task: Callable[..., Any], *arguments: Any) -> Any:
        """None if its share of the time that is left runs out, or the prover is stuck."""
        try:
            return within(share * self.left, task, *arguments)
        except Stuck:
            return None


def decided(questions: list[Question], seconds: float, rounds: int = len(ROUNDS)) -> Decision:
    reason = f"No proof and no counterexample was found within {seconds:.3g} seconds."
    try:
        if (found := within(seconds, decide, questions, rounds)) is not None:
            return found
    except Stuck as error:
        reason = str(error)
    return Decision("undecided", claim_of(questions), domain_of(questions), reason=reason)


def _exact(point: Any) -> dict[str, int | Fraction] | None:
    return point and {name: int(x) if x.denominator == 1 else x for name, x in point.items()}


def _late(family: Family, clock: Clock) -> Derivation:
    reason = (
        f"Nothing was derived within {clock.seconds:g} seconds. Hold some parameters with --fix."
    )
    return Derivation(scope=scope_of(Space(family)), reason=reason)


def _left_out(family: Family) -> tuple[str, ...]:
    text = f"The formulas need {conditions_text(family.needs)}, which assume does not imply."
    return (text,) * bool(family.needs)


def by_thresholds(
    arm: Arm, family: Family, discount: Expr, seconds: float, for_forms: float
) -> Derivation:
    clock = Clock(seconds)
    derived = within(for_forms, thresholds.closed_forms, arm, family, discount)
    if derived is None:
        return _late(family, clock)
    family, steps = derived.family, derived.steps
    tried, point, why = clock.run(0.3, thresholds.instances, arm, family, 2) or NOT_TRIED
    regular = point is None and bool(clock.run(0.4, thresholds.service_adds_work, arm, derived))
    family = family._replace(regular=regular)

    def rising(relation: str, share: float) -> Decision:
        questions = questions_of(f"W(n + 1) - W(n) {relation} 0", (), family)
        return decided(questions, share * clock.left, len(ROUNDS) if regular else 1)

    weakly = strictly = rising(">", 0.5)
    if strictly.verdict != "proved" and point is None:
        weakly = rising(">=", 0.7)
        if weakly.verdict == "refuted":
            point, why = weakly.counterexample, "W(n + 1) is below W(n)"
    if point is None and not (regular and weakly.verdict == "proved"):
        tried, point, why = clock.run(1, thresholds.instances, arm, family, INSTANCES) or (
            tried,
            None,
            "",
        )
    if point is not None:
        verdict, reason = "refuted", f"There {why}."
    elif regular and weakly.verdict == "proved":
        verdict, reason = "proved", None
        steps += (
            Step("The bias of the work solves its equation, and service always adds work"),
            *weakly.steps,
            Step("W never falls, so thresholds solve Bellman's equation", rule="thresholds"),
        )
    else:
        verdict = "checked" if tried else "undecided"
        reason = (
            f"Thresholds solve Bellman's equation on {tried} exact instances." if tried else None
        )
    assert family.forms is not None
    return Derivation(
        *family.forms,
        increasing=strictly.verdict == "proved",
        monotonicity=strictly,
        scope=f"{scope_of(Space(family))}; thresholds -1 <= n <= {arm.last} (n >= 0 in W) and "
        f"states 0 <= i <= {arm.last}",
        steps=steps,
        is_index=verdict,
        counterexample=_exact(point),
        reason=reason,
        notes=_left_out(family),
    )


def _by_case(found: orders.Indices, state: int) -> Expr:
    pieces = [(order.W[state], sp.And(*order.given)) for order in found.orders]
    # If the cases cover the scope, the last needs no condition.
    last = pieces[-1][0] if found.verdict == "proved" else sp.nan
    while pieces and pieces[-1][0] == last:
        pieces.pop()
    return sp.Piecewise(*pieces, (last, True), evaluate=False) if pieces else last


def by_orders(arm: Arm, family: Family, discount: Expr, clock: Clock) -> Derivation:
    found = within(clock.left, orders.indices, arm, family, discount, clock.left)
    if found is None:
        return _late(family, clock)
    reasons = {
        "refuted": f"There {found.reason}.",
        "undecided": (
            f"Within {clock.seconds:g} seconds, it was not settled outside the cases given."
        ),
    }
    steps = (
        Step("Solve for each policy's values, as states come to rest one by one", rule="bellman"),
        Step("No resting state wants service again", judges=("z3",)),
    )
    return Derivation(
        W=tuple(_by_case(found, state) for state in range(arm.last + 1)),
        cases=tuple(Case(order.given, order.W) for order in found.orders),
        scope=scope_of(Space(found.family)),
        steps=steps[: 1 + (found.verdict == "proved")],
        is_index=found.verdict,
        counterexample=_exact(found.counterexample),
        reason=reasons.get(found.verdict),
        discount=None if discount == 1 else discount,
        labels=arm.labels,
        notes=_left_out(found.family),
    )


def _listed(variable: Expr, values: list[Expr], first: int = 0) -> Expr:
    pieces = ((value, variable <= k) for k, value in enumerate(values[:-1], first))
    return sp.Piecewise(*pieces, (values[-1], True), evaluate=False)


def _small_family(arm: Arm, family: Family, discount: Expr, seconds: float) -> Family:
    found, laws, costs = (
        orders.indices(arm, family, discount, seconds),
        orders.stationary_laws(arm),
        arm.tables().costs,
    )

    def means(rest: list[Any], serve: list[Any]) -> Expr:
        totals = (
            sum(x * (serve if q > level else rest)[q] for q, x in enumerate(law))
            for level, law in enumerate(laws, -1)
        )
        return _listed(n, [x if x is sp.nan else factored(x) for x in totals], -1)

    size, indexable = len(costs[0]), found.verdict == "proved"
    forms = Forms(
        u=_listed(n, [_listed(i, law) for law in laws], -1),
        cost=means(*costs),
        idle=means([1] * size, [0] * size),
        W=_listed(n, [_by_case(found, q) for q in range(size)]) if indexable else None,
    )
    meaning = "W is Whittle's index" if indexable else "the arm is not proved indexable; see derive"
    return found.family._replace(forms=forms, meaning=meaning)


@lru_cache(maxsize=16)
def with_forms(arm: Arm, family: Family, discount: Expr, seconds: float) -> Family:
    clock, found = Clock(seconds), None
    if arm.last.is_Integer:
        found = within(clock.left, _small_family, arm, family, discount, clock.left)
    elif (
        derived := within(clock.left, thresholds.closed_forms, arm, family, discount)
    ) is not None:
        meaning = "W is the slope (a_n − a_{n−1})/(b_n − b_{n−1}); derive says if it is the index"
        found = derived.family._replace(meaning=meaning)
    if found is None:
        raise InputError(
            f"model: its closed forms were not found within {clock.seconds:g} seconds; raise "
            "--time-limit, or hold some parameters with --fix"
        )
    return found


def with_meaning(decision: Decision, family: Family) -> Decision:
    uses = any(type(call).__name__ == "W" for call in decision.claim.atoms(sp.Function))
    domain = f"{decision.domain}; {family.meaning}" if uses and family.meaning else decision.domain
    return replace(decision, domain=domain)
