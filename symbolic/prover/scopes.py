"""The family of a model's class, or of a variant of the paper's queue, before any derivation."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import sympy as sp

from symbolic.families.family import PAPER, Family
from symbolic.families.letters import C_d, L, R, a, p
from symbolic.formulas.arms import Arm, Arrivals, queue
from symbolic.formulas.errors import InputError
from symbolic.formulas.model import Model, q
from symbolic.formulas.parser import Reader
from symbolic.formulas.symbols import Condition, Expr, Parameter, Whole
from symbolic.logic import z3_judge
from symbolic.logic.cases import Case
from symbolic.logic.judging import Bench, known_from
from symbolic.logic.reduction import polynomial_case
from symbolic.logic.rules import Fact
from symbolic.logic.signs import Sign
from symbolic.prover.search import Space, scattered_points

ARRIVALS = ("uniform", "geometric")
MAX_PENALTY_DEGREE = 8


def variant(penalty: Any, arrivals: Any) -> tuple[Arm, Family, Expr, str]:
    """The paper's queue with another holding cost or law, and those two as they were read."""
    law = str(arrivals).lower()
    if law not in ARRIVALS:
        raise InputError(f"arrivals: unknown law {arrivals!r}; use {' or '.join(ARRIVALS)}")
    holding, _, divisors = Reader({"q": q, "L": L}, {}).expression("penalty", penalty)
    if divisors or not holding.is_polynomial(q, L):
        raise InputError("penalty: must be a polynomial in q, such as q**2")
    if sp.total_degree(holding, q, L) > MAX_PENALTY_DEGREE:
        raise InputError(f"penalty: the degree must be at most {MAX_PENALTY_DEGREE}")
    cost = a * (holding + sp.Piecewise((C_d, sp.Eq(q, L)), (0, True)))
    if law == "uniform":
        return queue(L, Arrivals(1 / R, sp.S.One, sp.S.One), cost), PAPER, holding, law
    family = Family(
        names=tuple((str(symbol), symbol) for symbol in (L, p, C_d, a)),
        example=(("L", Fraction(1)), ("p", Fraction(1, 2)), *PAPER.example[2:]),
        last=L,
        standing=(L >= 1, sp.Lt(0, p), p < 1, a > 0, C_d > 0),
    )
    return queue(L, Arrivals(p, 1 - p, sp.S.One), cost), family, holding, law


def family_of(model: Model, arm: Arm, discount: Expr) -> Family:
    """Conditions on parameters that do not touch the arm are left out."""
    used, assume = arm.symbols | discount.free_symbols, model.assume
    while (more := {s for c in assume if c.free_symbols & used for s in c.free_symbols}) - used:
        used |= more
    names = {name: x for name, x in model.names.items() if x.free_symbols <= used}
    standing = [c for c in assume if c.free_symbols & used]
    standing += [s >= 1 for s in sorted(used, key=str) if isinstance(s, Whole)]
    standing += [
        arm.last >= 1,
        sp.Lt(0, discount),
        sp.Lt(discount, 1) if discount != 1 else sp.true,
    ]
    values = {s.name: Fraction(9, 10) for s in discount.free_symbols} | model.values
    names |= {s.name: s for s in discount.free_symbols}
    example = tuple(
        (name, values[name]) for name, x in names.items() if x in used and str(x) == name
    )
    return narrowed(Family(tuple(names.items()), example, arm.last, ()), standing, arm.needs)


def read_discount(model: Model, discount: Any) -> Expr:
    """1 for the average cost. A name that the model does not have is a new symbol."""
    if discount is None:
        return sp.S.One
    text = str(discount).strip()
    if text.isidentifier() and text not in (*model.names, "q", "n", "i", "w"):
        return Parameter(text)
    found = model.read("discount", text)
    if found.has(q) or not 0 < model.value(found) <= 1:
        raise InputError(f"discount: must be above 0 and at most 1, or a name, not {text[:40]}")
    return found


def implied(given: Iterable[Condition], condition: Condition) -> bool:
    given = tuple(given)
    return condition is sp.true or bool(Bench(1, unanimous=False).confirm(Fact(given, condition)))


def narrowed(family: Family, valid: Iterable[Condition], needs: Iterable[Condition] = ()) -> Family:
    """With those of the conditions that do not follow already, and an example that meets them."""
    standing, extra = list(family.standing), list(family.needs)
    for conditions, more in ((standing, valid), (extra, needs)):
        for condition in dict.fromkeys(more):
            if not implied(standing + extra * (conditions is extra), condition):
                conditions.append(condition)
    family = family._replace(standing=tuple(standing), needs=tuple(extra))
    space = Space(family)
    if space.allows(dict(family.example)):
        return family
    lead = z3_judge.solve(polynomial_scope(family), 2)
    points = [space.completed(lead)] if isinstance(lead, dict) else []
    for point in (*scattered_points(space, (), 200, True, 12), *points):
        if space.allows(point):
            return family._replace(example=tuple(point.items()))
    raise InputError(
        "assume: no values were found that meet it and give chances strictly between 0 and 1; "
        "hold the parameters at such an edge with --fix"
    )


def polynomial_scope(family: Family) -> frozenset[Sign]:
    """The conditions that are signs of polynomials. Leaving out the others only widens it."""
    known = known_from((*family.standing, *family.needs))
    return polynomial_case(Case(known, Sign(sp.S.One, ">")), 0)[0]
