"""Expanding and factoring in SymPy's polynomial rings, which is far quicker than on expressions."""

from collections.abc import Iterable
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx
from sympy.polys.rings import PolyRing

from symbolic.formulas.symbols import Expr

Polynomial = Any


def _ring(exprs: list[Expr]) -> PolyRing:
    symbols = sorted({s for expr in exprs for s in expr.free_symbols}, key=str)
    return PolyRing(symbols or [sp.Symbol("_")], sp.QQ)


def expanded(exprs: Iterable[Expr]) -> list[Polynomial]:
    exprs = list(exprs)
    return list(map(_ring(exprs).from_expr, exprs))


def factor_list(poly: Polynomial) -> tuple[Expr, list[tuple[Expr, int]]]:
    """A number, and the irreducible factors with their powers. FLINT finds them."""
    ring = poly.ring
    terms = {m: fmpq(int(c.numerator), int(c.denominator)) for m, c in poly.items()}
    constant, factors = fmpq_mpoly_ctx.get(("x", ring.ngens), "lex").from_dict(terms).factor()

    def back(terms: Iterable[tuple[tuple[int, ...], fmpq]]) -> Expr:
        return ring({tuple(map(int, m)): sp.QQ(int(c.p), int(c.q)) for m, c in terms}).as_expr()

    number = sp.Rational(int(constant.p), int(constant.q))
    return number, [(back(factor.terms()), int(power)) for factor, power in factors]


def factored(expr: Expr) -> Expr:
    """A rational function in lowest terms, with its numerator and denominator factored."""
    fraction = _ring([expr]).to_field().from_expr(expr)
    (top, above), (bottom, below) = factor_list(fraction.numer), factor_list(fraction.denom)
    return sp.Mul(top / bottom, *(f**m for f, m in above), *(f**-m for f, m in below))
