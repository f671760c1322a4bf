"""The sorts of symbol, and named quantities.

A symbol's class is its sort. None carries a SymPy assumption, so SymPy cannot use a fact that z3
was not told. Results hold `plain` symbols, so that `subs` works with names.
"""

from functools import lru_cache
from typing import Any

import sympy as sp

Expr = Any
Condition = Any


class Sorted(sp.Symbol):
    @classmethod
    def class_key(cls) -> Any:
        return sp.Symbol.class_key()  # terms go in the same order whatever their sort


class Whole(Sorted):
    """An integer."""


class Parameter(Sorted):
    """A number on which the named quantities depend unseen, so no step may change it."""


class WholeParameter(Whole, Parameter):
    pass


class Alias(Parameter):
    """A short name for its `meaning`."""

    meaning: Expr


def spelt_out(expr: Expr) -> Expr:
    return sp.sympify(expr.xreplace({alias: alias.meaning for alias in expr.atoms(Alias)}))


def plain(expr: Expr) -> Expr:
    """`expr` in ordinary symbols. A comparison that SymPy could settle stays a comparison."""
    if isinstance(expr, sp.Rel | sp.And):
        return expr.func(*map(plain, expr.args), evaluate=False)
    return expr.xreplace({symbol: sp.Symbol(symbol.name) for symbol in expr.atoms(Sorted)})


def eq(left: Expr, right: Expr) -> Condition:
    return sp.Eq(left, right, evaluate=False)


def between(low: Expr, value: Expr, high: Expr) -> tuple[Condition, ...]:
    return sp.Le(low, value), sp.Le(value, high)


def is_integer(expr: Expr) -> bool:
    """Whether `expr` is a polynomial in the integer symbols with integer coefficients."""
    if expr.is_Add or expr.is_Mul:
        return all(map(is_integer, expr.args))
    if expr.is_Pow:
        return bool(expr.exp.is_Integer and expr.exp >= 0 and is_integer(expr.base))
    return bool(expr.is_Integer) or isinstance(expr, Whole)


def variables_first(symbol: Expr) -> tuple[bool, str]:
    return isinstance(symbol, Parameter), symbol.name


class Named(sp.Function):
    """A quantity of the model, which depends on the parameters as well as on its arguments.

    A proof step treats it as an unknown number, unless the step unfolds its definition.
    """

    def domain(self) -> tuple[Condition, ...]:
        return ()

    def definition(self) -> Expr:
        raise NotImplementedError


@lru_cache(maxsize=5_000)
def unfolded(expr: Expr) -> Expr:
    """`expr` with the named quantities outside any sum replaced by their definitions."""
    if isinstance(expr, Named):
        return unfolded(expr.definition())
    if isinstance(expr, sp.Sum) or not expr.has(Named):
        return expr
    return expr.func(*map(unfolded, expr.args))
