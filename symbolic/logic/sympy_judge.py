"""SymPy as a judge. It accepts only what it can confirm by expanding polynomials exactly.

Signs contradict each other if some combination of their products, with weights ≥ 0 and a positive
weight on a product that is strictly positive, expands to 0 (a Positivstellensatz certificate).
A linear program suggests the weights; it is not trusted.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import linprog
from scipy.sparse import coo_array
from sympy.polys.matrices import DomainMatrix

from symbolic.formulas.polynomials import Polynomial, expanded
from symbolic.formulas.symbols import Expr
from symbolic.logic.signs import Sign

MAX_PRODUCTS = 4_000


class _Product(NamedTuple):
    """A product of `factors` that are each ≥ 0, expanded. It is > 0 if `strict`."""

    poly: Polynomial
    strict: bool
    factors: tuple[Expr, ...]


@lru_cache(maxsize=10_000)
def certificate(known: frozenset[Sign], denial: Sign) -> Expr | None:
    """An expression that is identically 0, yet positive wherever `known` and `denial` all hold."""
    ordered = [denial, *sorted(known, key=str)]
    factors = []
    for poly, (expr, op) in zip(expanded(sign.expr for sign in ordered), ordered):
        if op != "!=":
            factors.append(_Product(poly, op == ">", (expr,)))
        if op == "==":
            factors.append(_Product(-poly, False, (-expr,)))
    degree, widest = _degree(factors[0].poly), max(_degree(f.poly) for f in factors)
    for limit in sorted({max(degree, 1), degree + 1, degree + 2, widest, widest + 1}):
        if (products := _products(factors, limit)) is None:
            break
        if (found := _cancelling(products)) is not None:
            return found
    return None


def _degree(poly: Polynomial) -> int:
    return max(map(sum, poly.monoms()), default=0)


def _products(factors: list[_Product], limit: int) -> list[_Product] | None:
    """The products up to a total degree, unless there are too many."""
    ceiling = np.max([[max(d, 0) for d in f.poly.degrees()] for f in factors], axis=0)
    ceiling = ceiling + max(0, limit - _degree(factors[0].poly))
    found = [_Product(factors[0].poly.ring.one, True, ())]
    for factor in factors:
        if factor.poly.is_ground:
            found.append(factor)
            continue
        for poly, strict, parts in list(found):
            while poly and _degree(poly) + _degree(factor.poly) <= limit:
                poly, parts = poly * factor.poly, parts + factor.factors
                if (np.array(poly.degrees()) > ceiling).any():
                    break
                found.append(_Product(poly, strict and factor.strict, parts))
        if len(found) > MAX_PRODUCTS:
            return None
    return found


def _cancelling(products: list[_Product]) -> Expr | None:
    rows: dict[Any, int] = {}
    entries = [(0, column, sp.QQ(1)) for column, product in enumerate(products) if product.strict]
    for column, product in enumerate(products):
        entries += [(rows.setdefault(m, len(rows) + 1), column, c) for m, c in product.poly.items()]
    row, columns, values = zip(*entries)
    if max(map(abs, values)) > 10**15:
        return None
    floats = [int(value.numerator) / int(value.denominator) for value in values]
    matrix = coo_array((floats, (row, columns)), shape=(len(rows) + 1, len(products)))
    found = linprog(np.ones(len(products)), A_eq=matrix, b_eq=np.eye(1, len(rows) + 1)[0])
    if found.status != 0:
        return None
    support = {int(c): place for place, c in enumerate(np.flatnonzero(found.x > 1e-11))}
    system: dict[int, dict[int, Any]] = {0: {len(support): sp.QQ(1)}}
    for r, column, value in entries:
        if column in support:
            system.setdefault(r, {})[support[column]] = value
    echelon, pivots = DomainMatrix(system, (len(rows) + 1, len(support) + 1), sp.QQ).rref()
    if len(support) in pivots:
        return None
    chosen = [products[column] for column in support]
    weighted = [(echelon[r, len(support)].element, chosen[c]) for r, c in enumerate(pivots)]
    if (
        any(weight < 0 for weight, _ in weighted)
        or not any(weight > 0 and product.strict for weight, product in weighted)
        or sum(product.poly * weight for weight, product in weighted)
    ):
        return None
    return sp.Add(*(sp.Mul(sp.QQ.to_sympy(w), *product.factors) for w, product in weighted))
