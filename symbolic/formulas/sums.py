"""Normal forms and finite sums of polynomials times powers of one base.

Nothing here is trusted: a sum that a proof uses is checked by telescoping.
"""

from collections import defaultdict

import sympy as sp

from symbolic.formulas.polynomials import factored
from symbolic.formulas.symbols import Expr


def power_terms(expr: Expr, base: Expr) -> dict[Expr, Expr]:
    """{e: c} with expr = Σ c·baseᵉ, where each e is free of constants and each c of such powers."""
    terms: dict[Expr, Expr] = defaultdict(lambda: sp.S.Zero)
    if not any(not power.exp.is_Integer for power in expr.atoms(sp.Pow)):
        terms[sp.S.Zero] = expr
    elif expr.is_Add:
        for part in expr.args:
            for exponent, coefficient in power_terms(part, base).items():
                terms[exponent] += coefficient
    elif expr.is_Mul:
        first, rest = (power_terms(part, base) for part in expr.as_two_terms())
        for e, c in first.items():
            for f, d in rest.items():
                terms[e + f] += c * d
    elif expr.exp.is_Integer:
        ((exponent, coefficient),) = power_terms(expr.base, base).items()
        terms[exponent * expr.exp] = coefficient**expr.exp
    else:
        (sign,) = (s for s in (1, -1, 0) if sp.cancel(expr.base - base**s) == 0)
        constant, exponent = sp.expand(sign * expr.exp).as_coeff_Add()
        terms[exponent] = base**constant
    return dict(terms)


def tidy(expr: Expr, base: Expr) -> Expr:
    """`expr` with like powers collected and each coefficient factored."""
    terms = power_terms(expr, base)
    return sp.Add(*(factored(c) * base**exponent for exponent, c in terms.items()))


def antidifference(term: Expr, var: Expr, base: Expr) -> Expr:
    """T with T(var + 1) − T(var) = term."""
    total = sp.S.Zero
    for exponent, coefficient in power_terms(term, base).items():
        ratio = base ** exponent.coeff(var)
        left, found = factored(coefficient), sp.S.Zero
        while left != 0:  # each round removes the highest power of var
            top, bottom = sp.fraction(left)
            leading = sp.Poly(top, var)
            degree = leading.degree() + int(ratio == 1)
            term = var**degree * leading.LC() / bottom / (degree if ratio == 1 else ratio - 1)
            found += term
            left = factored(left - ratio * term.xreplace({var: var + 1}) + term)
        total += found * base**exponent
    return total


def summed(term: Expr, var: Expr, low: Expr, high: Expr, base: Expr) -> Expr:
    """Σ term for var from `low` to `high`, where high ≥ low − 1."""
    primitive = antidifference(term, var, base)
    return tidy(primitive.subs(var, high + 1) - primitive.subs(var, low), base)
