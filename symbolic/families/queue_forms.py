"""u, a_n, b_n and W(n), derived from the dynamics (1). No formula of the paper enters here.

Both arrival laws have P(A = k) = ρ·rᵏ for k < L, which is all that the levels below L can see:
r = 1 for uniform arrivals with R ≥ L, and r = 1 − ρ for geometric ones, whose ρ is called p.
"""

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from symbolic.families.letters import C_d, L, R, a, i, j, n, p, q, rho
from symbolic.formulas.polynomials import factored
from symbolic.formulas.sums import power_terms, summed, tidy
from symbolic.formulas.symbols import Expr, eq

ARRIVALS = ("uniform", "geometric")


class ClosedForms(NamedTuple):
    """The results, and the named equations on the way to them."""

    u: Expr
    cost: Expr
    idle: Expr
    W: Expr
    increment: Expr
    working: tuple[tuple[str, Expr], ...]


@lru_cache(maxsize=32)
def closed_forms(penalty: Expr, arrivals: str) -> ClosedForms:
    """For the threshold n, and a holding cost of a·penalty(q) with a·C_d more at L."""
    chance = rho if arrivals == "uniform" else p
    base = 1 - chance
    ratio = sp.S.One if arrivals == "uniform" else base
    U, S = sp.Function("u"), sp.Symbol("S")

    def arrive(count: Expr) -> Expr:
        return chance * ratio**count

    def total(term: Expr, low: Expr, high: Expr, var: Expr = i) -> Expr:
        return summed(term, var, low, high, base)

    # A queue reaches i < L from a resting level j ≤ i, or from empty after service (mass S).
    def inflow(level: Expr, top: Expr) -> Expr:
        return sp.Sum(arrive(level - j) * U(j), (j, 0, top)) + arrive(level) * S

    # Taking r times the balance at i − 1 from that at i leaves the term j = i alone.
    recurrence = eq(U(i) - ratio * U(i - 1), arrive(0) * U(i))
    (growth,) = sp.solve(recurrence.subs(U(i - 1), 1).doit(), U(i))
    (first,) = sp.solve(U(0) - inflow(sp.S.Zero, sp.S.Zero).doit(), U(0))
    resting = tidy(first * sp.cancel(growth) ** i, base)
    served = tidy(1 / tidy(1 + total(resting / S, sp.S.Zero, n), base), base)
    below = tidy(resting.subs(S, served), base)
    above = total(arrive(i - j) * below.subs(i, j), sp.S.Zero, n, j) + arrive(i) * served
    above = tidy(above, base)
    idle = total(below, sp.S.Zero, n)
    full = tidy(1 - idle - total(above, n + 1, L - 1), base)
    holding, at_top = a * penalty.subs(q, i), a * (penalty.subs(q, L) + C_d)
    cost = total(holding * below, sp.S.Zero, n) + total(holding * above, n + 1, L - 1)
    cost = tidy(cost + at_top * full, base)

    # With n = L nobody is served, so S = 0, and the top holds whatever the lower levels do not.
    never = resting.subs(S, 0)
    never_full = 1 - total(never, sp.S.Zero, L - 1)
    never_cost = total(holding * never, sp.S.Zero, L - 1) + at_top * never_full

    def slope(cost_above: Expr, idle_above: Expr, level: Expr) -> Expr:
        rise = tidy(idle_above - idle.subs(n, level - 1), base)
        return tidy((cost_above - cost.subs(n, level - 1)) / rise, base)

    index, last = slope(cost, idle, n), slope(never_cost, sp.S.One, L)
    increment = tidy(index.subs(n, n + 1) - index, base)
    if tidy(index.subs(n, L) - last, base) != 0:
        last_rise = tidy(last - index.subs(n, L - 1), base)
        index = sp.Piecewise((index, n < L), (last, True))
        increment = sp.Piecewise((increment, n < L - 1), (last_rise, True))

    def final(expr: Expr) -> Expr:
        if isinstance(expr, sp.Piecewise):
            return sp.Piecewise(*((final(value), when) for value, when in expr.args))
        terms = power_terms(sp.sympify(expr), base).items()
        return sp.Add(*(_presented(c, base, exponent) for exponent, c in terms))

    stationary = sp.Piecewise(
        (never_full, sp.Eq(n, L) & sp.Eq(i, L)),
        (never, sp.Eq(n, L)),
        (below, i <= n),
        (above, i < L),
        (full, True),
    )
    return ClosedForms(
        u=final(stationary),
        cost=final(sp.Piecewise((cost, n < L), (never_cost, True))),
        idle=final(sp.Piecewise((idle, n < L), (1, True))),
        W=final(index),
        increment=final(increment),
        working=(
            ("Balance at a level i ≤ n, where S is the served mass", eq(U(i), inflow(i, i))),
            ("Subtract the balance at i − 1", recurrence),
            ("Solve the recurrence from the balance at 0", eq(U(i), resting)),
            ("The resting mass and S sum to 1", eq(S, served)),
            ("Balance at a level n < i < L", eq(U(i), inflow(i, n))),
        ),
    )


def _presented(coefficient: Expr, base: Expr, exponent: Expr) -> Expr:
    """coefficient·baseᵉ in R rather than ρ, with factors of the base moved into the power."""
    if exponent != 0:
        for part in sp.Mul.make_args(factored(coefficient)):
            factor, power = part.as_base_exp()
            if factor in (base, -base):
                coefficient, exponent = coefficient / base**power, exponent + power
    return factored(coefficient.subs(rho, 1 / R)) * base.subs(rho, 1 / R) ** exponent
