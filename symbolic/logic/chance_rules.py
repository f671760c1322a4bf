"""The rules of probability. A theorem about random quantities holds surely.

A chance is the mean of an indicator. So the inequalities of Markov and Jensen, and the union bound,
are each the mean of a sure inequality that the judges confirm, and need no trust of their own.
"""

import sympy as sp

from symbolic.formulas.symbols import Bound, Condition, Expr, eq, is_integer, is_random, named
from symbolic.logic.rules import Fact, Inference
from symbolic.logic.sum_rules import Given, both_sides, linearly

_mean = named("E", r"\mathrm{E}\left[#0\right]", binder=True)
reaches = named(
    "reaches", r"\left[#0 \geq #1\right]", lambda x, c: sp.Piecewise((1, x >= c), (0, True))
)
exp = named("exp", r"\exp\left(#0\right)")
# 1 if #1 is the share that are 1 of #0 indicators, which given the past are independent and have
# chances whose mean is #2.
independent = named("independent", r"\mathrm{independent}\left(#0, #1, #2\right)", binder=True)
# The mean of the first t at which #0, a function of a Markov chain's state at time t, is below #1.
waiting = named("wait", r"\mathrm{E}\,\min\left\{t : #0 < #1\right\}", binder=True)


def mean(expr: Expr) -> Expr:
    def of(core: Expr) -> Expr:
        if isinstance(core, sp.Sum):
            return sp.Sum(mean(core.function), *core.limits)
        return core if core == 1 else _mean(core)

    return linearly(expr, is_random, of)


def chance(x: Expr, level: Expr) -> Expr:
    """P(x ≥ level)."""
    return mean(reaches(x, level))


def deviation(x: Expr, y: Expr) -> Expr:
    return sp.Max(x - y, y - x)


def _sure(*parts: Expr) -> None:
    if any(map(is_random, parts)):
        raise ValueError("a condition or a constant is random")


def means(given: Given, claim: Condition) -> Inference:
    _sure(*given)
    return Inference("means", [Fact(given, claim)], Fact(given, both_sides(claim, mean)))


def _independence(given: Given, count: Expr, share: Expr, expected: Expr) -> list[Fact]:
    _sure(*given, count)
    return [Fact(given, eq(independent(count, share, expected), 1))]


def variance(given: Given, count: Expr, share: Expr, expected: Expr) -> Inference:
    bound = count * mean((share - expected) ** 2) <= mean(expected)
    return Inference("variance", _independence(given, count, share, expected), Fact(given, bound))


def hoeffding(given: Given, count: Expr, share: Expr, expected: Expr, delta: Expr) -> Inference:
    _sure(delta)
    bound = chance(deviation(share, expected), delta) <= 2 * exp(-2 * count * delta**2)
    premises = _independence(given, count, share, expected)
    return Inference("hoeffding", premises, Fact(given, bound), (Fact(given, delta > 0),))


def restarts(given: Given, value: Expr, time: Expr, level: Expr, horizon: Expr) -> Inference:
    """No condition may speak of the chain, so that the premise holds from every start."""
    _sure(level)
    if not is_integer(horizon) or any(c.has(_mean, time) or is_random(c) for c in given):
        raise ValueError("the premise must hold from every start")
    likely = Fact(given, 2 * chance(value.xreplace({time: horizon}), level) <= 1)
    soon = Fact(given, waiting(value.xreplace({time: Bound(time.name)}), level) <= 2 * horizon)
    return Inference("restarts", [likely], soon, (Fact(given, horizon >= 1),))
