"""Conditions as signs: an expression compared with 0."""

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from symbolic.formulas.symbols import Condition, Expr, Named, is_integer, spelt_out


class Unsupported(Exception):
    """An expression that the judges cannot take. What contains it is not proved."""


class Sign(NamedTuple):
    """`expr` > 0, >= 0, == 0 or != 0."""

    expr: Expr
    op: str

    def replaced(self, mapping: dict[Expr, Expr]) -> "Sign":
        return Sign(sp.sympify(self.expr.xreplace(mapping)), self.op)

    def failures(self) -> list["Sign"]:
        """The ways in which it can be false."""
        if self.op == "==":
            return [Sign(self.expr, ">"), Sign(-self.expr, ">")]
        if self.op == "!=":
            return [Sign(self.expr, "==")]
        return [Sign(-self.expr, ">=" if self.op == ">" else ">")]

    def tightened(self) -> "Sign":
        """A positive integer is at least 1. The judges of reals know no more of integers."""
        return Sign(self.expr - 1, ">=") if self.op == ">" and is_integer(self.expr) else self

    def condition(self) -> Condition:
        """The same as a relation, with the negative terms moved to the right."""
        terms = sp.Add.make_args(self.expr)
        right = sp.Add(*(-t for t in terms if t.could_extract_minus_sign()))
        return sp.Rel(self.expr + right, right, self.op, evaluate=False)


@lru_cache(maxsize=20_000)
def signs(condition: Condition) -> tuple[Sign, ...]:
    """A conjunction of relations as signs, with aliases spelt out."""
    if condition is sp.true:
        return ()
    if condition is sp.false:
        return (Sign(sp.S.Zero, ">"),)
    if isinstance(condition, sp.And):
        return tuple(sign for part in condition.args for sign in signs(part))
    if not isinstance(condition, sp.Rel):
        raise Unsupported(str(condition))
    difference = spelt_out(condition.lhs - condition.rhs)
    if condition.rel_op in ("<", "<="):
        return (Sign(-difference, condition.rel_op.replace("<", ">")),)
    return (Sign(difference, condition.rel_op),)


@lru_cache(maxsize=20_000)
def is_linear_integer(expr: Expr) -> bool:
    return is_integer(expr) and all(
        term.is_Symbol or term == 1 or isinstance(term, Named)
        for term in expr.as_coefficients_dict()
    )


@lru_cache(maxsize=20_000)
def spelling(item: Expr | Sign) -> str:
    """A key to sort by. Printing is slow."""
    return str(item)
