"""Closed forms of an arm of any size under a threshold, and whether their slope is its index."""

from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple

import sympy as sp

from symbolic.families.family import Family
from symbolic.families.instances import threshold_fails
from symbolic.families.letters import i, n
from symbolic.families.merging import merged, quotients
from symbolic.families.queue_forms import Forms
from symbolic.families.structures import BUSY, IDLE, guess
from symbolic.formulas.arms import Arm, target
from symbolic.formulas.errors import InputError
from symbolic.formulas.evaluation import evaluator
from symbolic.formulas.model import q
from symbolic.formulas.polynomials import NotRational
from symbolic.formulas.symbols import Bound, Condition, Expr, Total, between, eq, substituted
from symbolic.logic.adding import without_sums
from symbolic.logic.judging import known_from
from symbolic.logic.rules import Fact
from symbolic.logic.signs import Unsupported, is_linear_integer
from symbolic.logic.step import Step
from symbolic.logic.z3_judge import Point
from symbolic.prover.scopes import narrowed
from symbolic.prover.search import Space, scattered_points, small_points
from symbolic.prover.tactics import Search

MAX_CHECKED_STATES = 40
_j = Bound("j")


class Derived(NamedTuple):
    """`mass` is the sum of the weights, and `work` their bias on that scale."""

    family: Family
    steps: tuple[Step, ...]
    mass: Expr
    rest: Expr
    work: Expr


def _chance(arm: Arm, action: int, source: Expr, end: Expr) -> Expr:
    return substituted(arm.chances[action], {q: source, target: end})


def _by_action(state: Expr, rest: Expr, serve: Expr) -> Expr:
    return sp.Piecewise((rest, state <= n), (serve, True), evaluate=False)


def _total(arm: Arm, term: Expr) -> Expr:
    return Total(term, _j, sp.S.Zero, arm.last)


def _holds(family: Family, given: tuple[Condition, ...], claim: Condition, tries: int = 1) -> bool:
    scope = (*family.standing, *family.needs, *given)
    for order, depth in ((0, 0), (1, 0), (1, 1), (3, 1))[:tries]:
        try:
            if Search(scope, 2, order).prove(Fact(scope, claim), depth) is not None:
                return True
        except Unsupported:
            break
    return False


def _no_form(arm: Arm, why: str) -> InputError:
    sizes = " ".join(f"--fix {name}" for name in sorted(map(str, arm.last.free_symbols)))
    return InputError(
        f"no closed form was found for a general size, as {why}; for the indices at the file's "
        f"size, with the other parameters as symbols, add {sizes}"
    )


def closed_forms(arm: Arm, family: Family, discount: Expr) -> Derived:
    if discount != 1:
        raise _no_form(arm, "those are for the average cost")
    try:
        return _closed_forms(arm, family)
    except (NotRational, Unsupported):
        raise _no_form(arm, "a cost or a chance is no polynomial in q") from None


def _closed_forms(arm: Arm, family: Family) -> Derived:
    found, last = guess(arm), arm.last
    if found is None or any(isinstance(costs, tuple) for costs in arm.costs):
        raise _no_form(arm, "the arm neither steps up and is reset, nor is a birth-death arm")
    family, levels = narrowed(family, found.valid, found.needs), between(-1, n, last)

    def m(state: Expr) -> Expr:
        return substituted(found.weight, {i: state})

    def P(action: int, source: Expr, end: Expr) -> Expr:
        return _chance(arm, action, source, end)

    states, inflow = between(0, i, last), _by_action(_j, P(0, _j, i), P(1, _j, i))
    facts = [(states, eq(_total(arm, P(action, i, _j)), 1)) for action in (0, 1)]
    facts += [(states + between(0, q, last), P(action, q, i) >= 0) for action in (0, 1)]
    facts += [
        (between(0, i, last - 1), P(0, i, i + 1) > 0),
        (between(1, i, last), P(1, i, i - 1) + P(1, i, sp.S.Zero) > 0),
        (levels, m(sp.Max(n, 0)) > 0),
        (levels + states, eq(_total(arm, m(_j) * inflow), m(i))),
    ]
    if not all(_holds(family, given, claim) for given, claim in facts):
        raise _no_form(arm, "the moves are not the same in every state")

    scope = (*family.standing, *family.needs)
    known, search = known_from(scope + levels), Search(scope, 2, 0)
    whole = tuple(sign for sign in known if is_linear_integer(sign.expr))

    def added(rest: Expr, serve: Expr) -> Expr:
        term = m(_j) * _by_action(_j, *(substituted(sp.S(x), {q: _j}) for x in (rest, serve)))
        return merged(whole, without_sums(_total(arm, term), known, search.confirms), *found.bases)

    def ratio(top: Expr, bottom: Expr, *more: Condition) -> Expr:
        inside = whole + known_from(more)
        return merged(inside, quotients(inside, top, bottom), *found.bases)

    def rise(form: Expr) -> Expr:
        return form - substituted(form, {n: n - 1})

    mass, rest = added(1, 1), added(1, 0)
    cost, idle = ratio(added(*arm.costs), mass), ratio(rest, mass)
    forms = Forms(ratio(m(i), mass, *states), cost, idle, ratio(rise(cost), rise(idle), n >= 0))
    weight, P_n = sp.Function("m"), sp.Function("P")
    steps = (
        Step(f"The arm {found.shape}, so guess weights under the threshold n"),
        Step(
            "They balance, with P the moves under n",
            eq(Total(weight(_j) * P_n(_j, i), _j, 0, last), weight(i)),
            levels + states,
            "telescoping",
        ),
        Step("Every state reaches n, so u is m over its sum", rule="thresholds"),
        Step("Add up u for b_n, and u times the cost for a_n", rule="telescoping"),
    )
    work = substituted(found.bias, {BUSY: mass - rest, IDLE: rest})
    return Derived(family._replace(forms=forms, regular=False), steps, mass, rest, work)


def service_adds_work(arm: Arm, derived: Derived) -> bool:
    """Whether one more slot of service adds to the work done, under every threshold."""
    given = between(-1, n, arm.last) + between(0, i, arm.last)

    def h(state: Expr) -> Expr:
        return substituted(derived.work, {q: state})

    rest, serve = (_total(arm, _chance(arm, action, i, _j) * h(_j)) for action in (0, 1))
    poisson = eq(h(i) + derived.mass - derived.rest, _by_action(i, rest, derived.mass + serve))
    return _holds(derived.family, given, poisson) and _holds(
        derived.family, given, derived.mass + serve - rest > 0, 4
    )


def instances(arm: Arm, family: Family, count: int) -> tuple[int, Point | None, str]:
    """How many exact instances were tried, and one where thresholds fail, with what fails there."""
    assert family.forms is not None
    space, slope = Space(family), evaluator(family.forms.W)
    scattered = (scattered_points(space, (), count, fractional, 9) for fractional in (True, False))
    points = chain([dict(family.example)], islice(small_points(space), count), *scattered)
    tried = set()
    for point in filter(space.allows, points):
        if space.top(point) >= MAX_CHECKED_STATES or (key := tuple(point.items())) in tried:
            continue
        tried.add(key)
        tables = arm.numbers(point)
        for level in range(space.top(point) + 1):
            try:
                price = slope(point | {"n": Fraction(level)})
            except ArithmeticError:
                return 0, point | {"n": Fraction(level)}, "b_n equals b_{n−1}, so it has no value"
            if (state := threshold_fails(tables, level, price)) is not None:
                why = f"the threshold n is not optimal at the price W(n), in state {state}"
                return 0, point | {"n": Fraction(level)}, why
    return len(tried), None, ""
