"""Everything that a proof takes on trust, beyond the arithmetic that the judges decide.

The rules for integers and real functions are here. `sum_rules`, `chance_rules` and `matrix_rules`
have the others.
"""

from typing import Any, NamedTuple

import sympy as sp

from symbolic.formulas.symbols import (
    Condition,
    Expr,
    Named,
    Parameter,
    between,
    eq,
    is_integer,
    named,
)

TRUSTED = {
    "cases": "A claim holds if it holds in each of a set of cases that covers its scope.",
    "powers": "For b > 0, b^e > 0 and b^(e+f) = b^e · b^f. For 0 < b ≤ 1 and a whole e ≥ 0, "
    "b^e ≤ 1, the partial binomial sums of (1 − (1 − b))^e lie alternately above and below it, "
    "and those of (1 + (1/b − 1))^e lie below b^(−e).",
    "induction": "What holds at a first integer, and passes from each to the next, holds at all.",
    "telescoping": "If T(j + 1) − T(j) = t(j) for l ≤ j ≤ h, then Σ t(j) = T(h + 1) − T(l).",
    "concavity": "If g″ ≤ 0 on an interval and g ≥ 0 at both ends, then g ≥ 0 on it. "
    "The derivative is SymPy's.",
    "sums": "Finite sums are linear and keep inequalities. A sum with no terms is 0, a last or a "
    "lone term may be taken out, and the order and the names of the variables do not matter.",
    "definition": "A name equals its definition, and a square root is ≥ 0 and squares to its "
    "argument.",
    "instance": "What holds for all parameters holds for those of each class.",
    "crossing": "A sequence that starts below a level and ends at or above it has a step that "
    "crosses it.",
    "banach": "A contraction of the set of all states has a fixed point.",
    "uniqueness": "A finite Markov chain with a state that all states reach has exactly one "
    "stationary law.",
    "thresholds": "Let every state reach the threshold's own, under every threshold. Then weights "
    "that balance, and are positive there, are a multiple of the stationary law. If also one more "
    "slot of service always adds to the work done, and the slopes W(n) never fall, then the "
    "threshold n solves Bellman's equation at the prices from W(n) to W(n + 1).",
    "bellman": "A policy is optimal at a price if no single change of action gains against its own "
    "values. Their equations have a positive determinant, under a discount or with one recurrent "
    "class, and the gains are linear in the price.",
    "triangular": "The eigenvalues of a triangular matrix are its diagonal entries, and those of a "
    "block triangular one are those of its diagonal blocks. They do not depend on which coordinate "
    "a constant sum eliminates.",
    "means": "Means are linear and keep inequalities.",
    "variance": "A share of N indicators that are independent given the past has a mean square "
    "deviation of at most its mean over N.",
    "hoeffding": "It deviates by δ or more with a chance of at most 2·exp(−2Nδ²).",
    "restarts": "If a Markov chain, from every start, is outside a set at time T with a "
    "chance of at "
    "most 1/2, then its mean time to enter the set is at most 2T.",
}


class Fact(NamedTuple):
    """For all values of the symbols that satisfy `given`, `claim` holds."""

    given: tuple[Condition, ...]
    claim: Condition


class Inference(NamedTuple):
    """One use of a rule. Each of the `premises` needs a theorem; the judges settle the `sides`."""

    rule: str
    premises: list[Fact]
    conclusion: Fact
    sides: tuple[Fact, ...] = ()


def power_bounds(power: Expr, base: Expr, e: Expr, order: int) -> list[Expr]:
    """Expressions that are ≥ 0 when power = baseᵉ, 0 < base ≤ 1 and e is a whole number ≥ 0."""

    def partial(t: Expr, last: int) -> Expr:
        return sum(
            sp.prod(e - r for r in range(m)) * t**m / sp.factorial(m) for m in range(last + 1)
        )

    bounds = [1 - power]
    for last in range(1, order + 1):
        bounds.append((-1) ** last * (partial(base - 1, last) - power))
        bounds.append(1 - power * partial((1 - base) / base, last))
    return bounds


def induction(fact: Fact, var: Expr, start: Expr, direction: int) -> tuple[Fact, Fact, list[Fact]]:
    """The base, the step, and the conditions under which these two reach the whole scope."""
    hidden = isinstance(var, Parameter) and any(
        part.has(Named) for part in (*fact.given, fact.claim)
    )
    if hidden or not (is_integer(var) and is_integer(start)) or start.has(var):
        raise ValueError(f"no induction on {var} from {start}")
    later, before = (*fact.given, direction * (var - start) >= 1), {var: var - direction}
    reach = [Fact(fact.given, direction * (var - start) >= 0)]
    reach += [Fact(later, given.xreplace(before)) for given in fact.given if given.has(var)]
    base = Fact((*fact.given, eq(var, start)), fact.claim)
    return base, Fact((*later, fact.claim.xreplace(before)), fact.claim), reach


def telescoping(
    given: tuple[Condition, ...], total: Expr, ends: list[Expr], primitives: list[Expr]
) -> tuple[list[Fact], Fact]:
    """What must hold for a sum to be added up in stretches that finish at `ends`, and its value."""
    ((var, low, high),) = total.limits
    if not all(map(is_integer, (var, low, high, *ends))) or any(c.has(var) for c in given):
        raise ValueError(f"no telescoping of {total}")
    needed, value = [Fact(given, eq(ends[-1], high))], sp.S.Zero
    for end, T in zip(ends, primitives, strict=True):
        step = eq(total.function, T.xreplace({var: var + 1}) - T)
        needed += [Fact(given, end >= low - 1), Fact(given + between(low, var, end), step)]
        value += T.xreplace({var: end + 1}) - T.xreplace({var: low})
        low = end + 1
    return needed, Fact(given, eq(total, value))


def concavity(
    given: tuple[Condition, ...], g: Expr, var: Expr, low: Expr, high: Expr
) -> tuple[list[Fact], Fact]:
    """What must hold for g ≥ 0 from `low` to `high`, and that conclusion."""
    x = sp.Symbol("x")
    if any(part.has(var, x) for part in (*given, low, high)) or g.has(x, sp.Piecewise, Named):
        raise ValueError(f"no concavity argument for {g}")
    bent = Fact(given + between(low, x, high), sp.diff(g.xreplace({var: x}), x, 2) <= 0)
    ends = [Fact(given, g.xreplace({var: end}) >= 0) for end in (low, high)]
    return [bent, *ends], Fact(given + between(low, var, high), g >= 0)


def definition(term: Expr) -> Inference:
    return Inference("definition", [], Fact(term.domain(), eq(term, term.definition())))


root = named("sqrt", r"\sqrt{#0}")


def square_root(given: tuple[Condition, ...], x: Expr) -> Inference:
    conclusion = Fact(given, sp.And(root(x) > 0, eq(root(x) ** 2, x)))
    return Inference("definition", [Fact(given, x > 0)], conclusion)


def crossing(
    given: tuple[Condition, ...], term: Expr, var: Expr, last: Expr, level: Expr, witness: Expr
) -> Inference:
    """`witness` must be a new name, with no arguments but the symbols of the statement."""
    parts = sp.Tuple(*given, term, last, level)
    free = {s for s in parts.free_symbols - {var} if not isinstance(s, Parameter)}
    if parts.has(type(witness)) or not witness.whole or not free <= witness.free_symbols:
        raise ValueError(f"{witness} is no new name for a step of {term}")

    def at(value: Expr) -> Expr:
        return term.xreplace({var: sp.sympify(value)})

    found = sp.And(*between(1, witness, last), at(witness - 1) < level, level <= at(witness))
    premises = [Fact(given, at(0) < level), Fact(given, level <= at(last))]
    return Inference("crossing", premises, Fact(given, found), (Fact(given, last >= 0),))


def banach(
    given: tuple[Condition, ...], distance: Any, step: Any, factor: Expr, witness: Expr
) -> Inference:
    s, y = sp.symbols("s y")
    if any(part.has(s, y, type(witness)) for part in (*given, factor)):
        raise ValueError("a contraction must hold for all pairs of states")
    shrinks = Fact(given, distance(step(s), step(y)) <= factor * distance(s, y))
    fixed = Fact(given, eq(distance(step(witness), witness), 0))
    return Inference("banach", [shrinks], fixed, (Fact(given, factor < 1),))
