"""The norm in which the fluid map contracts, and what it bounds."""

import sympy as sp

from symbolic.families.letters import C_d, L, a, j, k
from symbolic.formulas.symbols import Expr, Parameter, Whole, eq, named
from symbolic.logic import sum_rules
from symbolic.logic.chance_rules import deviation
from symbolic.logic.proof import Hypothesis, Proof, Theorem
from symbolic.logic.rules import Fact
from symbolic.logic.sum_rules import Given, positive, same, total
from symbolic.paper.entries import proved
from symbolic.paper.setting import (
    CELL,
    CLASS,
    CLASSES,
    LEVELS,
    LOWER,
    MANY,
    MANY_TEXT,
    QUEUES,
    STATES,
    cost_of,
    d,
    gamma,
    h,
    in_class,
    of_any_queue,
    s,
    y,
    z,
)

o, dearest, m = sp.Symbol("o"), Parameter("c"), Whole("m")
excess = named(
    "excess",
    r"\left(#0 - #1\right)^{+}_{#2}",
    lambda s, y, level: total(sp.Max(z(s, k, j) - z(y, k, j), 0), CLASSES).xreplace({j: level}),
)
distance = named(
    "distance",
    r"\left\|#0 - #1\right\|",
    lambda s, y: total(sp.Max(excess(s, y, j), excess(y, s, j)), LOWER),
)
X, LOW = z(s, k, j) - z(y, k, j), (*MANY, *LOWER.conditions)
_LARGER = sp.Max(excess(s, y, j), excess(y, s, j))


def at_most_the_distance(
    proof: Proof, given: Given, weight: Expr, size: Expr, rising: Expr, *using: Theorem, **how: Expr
) -> Theorem:
    """Σ weight·(s − y) ≤ size·‖s − y‖, where at each level the weights, less those at L, have one
    sign.

    `rising` is 1 at a level where they lie from 0 to `size`, and 0 where from −`size` to 0.
    """
    relative, flag = weight - weight.xreplace({j: L}), []
    if rising.args:
        flag = proof.define(rising)
    cell = (*given, *CLASSES.conditions, *LOWER.conditions)
    signed = sp.And(relative <= size * rising, relative >= size * (rising - 1))
    signs = proof.show(
        "At each level the weights have one sign", Fact(cell, signed), *using, *flag, **how
    )
    parts = size * (rising * sp.Max(X, 0) + (1 - rising) * sp.Max(-X, 0))
    level = (*given, *LOWER.conditions)
    by_level = proof.over(
        "So only rises count, or only falls",
        Fact(level, relative * X <= parts),
        CLASSES,
        signs,
        *flag,
    )
    names = proof.define(excess(s, y, j), excess(y, s, j))
    larger = Fact(given, total(relative * X, CLASSES) <= size * _LARGER)
    bounded = proof.over("Take the larger", larger, LOWER, by_level, *names, *flag)
    swapped = proof.apply(
        "", sum_rules.reordered(given, relative * X, (CLASSES, LOWER), (LOWER, CLASSES))
    )
    inner, share = (*given, *CLASSES.conditions), proof.suppose(STATES)[1]
    tops = [proof.apply("", sum_rules.last_term(inner, term, LEVELS)) for term in (X, weight * X)]
    whole = Fact(given, eq(total(weight * X, LEVELS), total(relative * X, LOWER)))
    kept = proof.over(
        "Level L holds the rest of a class", whole, CLASSES, *tops, share, share.at(s=y)
    )
    claim = total(weight * X, LEVELS, CLASSES) <= size * distance(s, y)
    return proof.show(
        "That is the norm",
        Fact(given, claim),
        bounded,
        swapped,
        kept,
        *proof.define(distance(s, y)),
    )


def symmetric(proof: Proof, first: Expr, second: Expr) -> list[Theorem]:
    return proof.define(distance(first, second), distance(second, first))


@proved(
    "norm",
    "‖·‖ obeys the triangle inequality, is at most 2, and is at least half the Euclidean norm",
    Fact(MANY, distance(s, y) >= 0),
    Fact(MANY, distance(s, y) <= distance(s, o) + distance(o, y)),
    Fact(MANY, distance(s, y) <= total(deviation(z(s, k, j), z(y, k, j)), CLASSES, LOWER)),
    Fact(MANY, distance(s, y) <= 2),
    Fact(CELL, deviation(z(s, k, j), z(y, k, j)) <= distance(s, y)),
    Fact(MANY, total(X**2, LEVELS, CLASSES) <= 4 * distance(s, y) ** 2),
    scope=f"{MANY_TEXT}; all states",
    setting=(QUEUES, STATES),
)
def _norm(
    proof: Proof, sign: Fact, triangle: Fact, coarse: Fact, diameter: Fact, cell: Fact, euclid: Fact
) -> None:
    (whole,), ups = proof.define(distance(s, y)), proof.define(excess(s, y, j), excess(y, s, j))
    rises = proof.over(
        "Rises are at least 0", Fact(LOW, sp.Ge(sp.Max(X, 0), 0, evaluate=False)), CLASSES
    )
    proof.show(
        "So is the norm",
        sign,
        proof.over("and so is each level's term", Fact(MANY, _LARGER >= 0), LOWER, rises, *ups),
        whole,
    )

    via = [(s, o), (o, y)]
    split = sp.Max(X, 0) <= sum(sp.Max(z(p, k, j) - z(q, k, j), 0) for p, q in via)
    added = proof.over("A rise is at most the sum of two", Fact(LOW, split), CLASSES)
    each = Fact(LOW, excess(s, y, j) <= excess(s, o, j) + excess(o, y, j))
    one = proof.show(
        "Name the sums", each, added, ups[0], *proof.define(*(excess(p, q, j) for p, q in via))
    )
    both = sum(sp.Max(excess(p, q, j), excess(q, p, j)) for p, q in via) >= _LARGER
    levels = proof.over("The same for falls", Fact(MANY, both), LOWER, one, one.at(s=y, y=s))
    proof.show(
        "The triangle inequality",
        triangle,
        levels,
        whole,
        *proof.define(*(distance(*pair) for pair in via)),
    )

    size = deviation(z(s, k, j), z(y, k, j))
    parts = proof.over(
        "A change is a rise or a fall", Fact(LOW, eq(size, sp.Max(X, 0) + sp.Max(-X, 0))), CLASSES
    )
    sizes = total(size, CLASSES)
    within = Fact(MANY, sp.And(sizes >= _LARGER, sizes <= 2 * _LARGER))
    compared = proof.over(
        "Compare with the sum of the changes", within, LOWER, parts, rises, rises.at(s=y, y=s), *ups
    )
    at_most = proof.show("The norm is at most that sum", coarse, compared, whole)
    swapped = proof.apply("", sum_rules.reordered(MANY, size, (CLASSES, LOWER), (LOWER, CLASSES)))
    _diameter(proof, diameter, size, at_most, swapped)
    _euclid(
        proof,
        euclid,
        _each_cell(proof, cell),
        size,
        compared,
        swapped,
        whole,
        proof.established[sign],
    )


def _diameter(proof: Proof, fact: Fact, size: Expr, at_most: Theorem, swapped: Theorem) -> None:
    (mass, share, _), (*_, one) = proof.suppose(STATES), proof.suppose(QUEUES)
    both = z(s, k, j) + z(y, k, j)
    masses = proof.over(
        "A change is at most both masses", Fact(CLASS, size <= both), LOWER, mass, mass.at(s=y)
    )
    top = proof.apply("", sum_rules.last_term(CLASS, both, LEVELS))
    using = masses, top, share, share.at(s=y), mass.at(j=L), mass.at(s=y, j=L)
    shares = proof.over(
        "which sum to the share twice",
        Fact(MANY, total(size, LOWER) <= 2 * gamma(k)),
        CLASSES,
        *using,
    )
    proof.show("So the norm is at most 2", fact, at_most, swapped, shares, one)


def _each_cell(proof: Proof, fact: Fact) -> Theorem:
    given = (*MANY, *CLASSES._replace(var=h).conditions, *LEVELS._replace(var=m).conditions)
    weight, names = same(k, h) * same(j, m), proof.define(same(k, h), same(j, m), same(L, m))
    bound = at_most_the_distance(proof, given, weight, sp.S.One, positive(L - m), *names)
    level = proof.apply("", sum_rules.lone_term((*given, *CLASSES.conditions), X, LEVELS, m))
    there = X.xreplace({j: m})
    picked = proof.over(
        "One level", Fact(given, eq(total(weight * X, LEVELS), same(k, h) * there)), CLASSES, level
    )
    alone = proof.apply("", sum_rules.lone_term(given, there, CLASSES, h))
    one = proof.show(
        "and one class", Fact(given, there.xreplace({k: h}) <= distance(s, y)), bound, picked, alone
    ).at(h=k, m=j)
    return proof.show(
        "So no cell changes by more than the norm",
        fact,
        one,
        one.at(s=y, y=s),
        *symmetric(proof, s, y),
    )


def _euclid(proof: Proof, fact: Fact, cell: Theorem, size: Expr, *sums: Theorem) -> None:
    *sums_of_sizes, sign = sums
    share, norm = proof.suppose(STATES)[1], distance(s, y)
    squares = proof.over(
        "Bound one factor of each square", Fact(MANY, norm * size >= X**2), (LEVELS, CLASSES), cell
    )
    signed = proof.over(
        "A change is within its size", Fact(CLASS, sp.And(size >= X, size >= -X)), LOWER
    )
    tops = [proof.apply("", sum_rules.last_term(CLASS, term, LEVELS)) for term in (X, size)]
    twice = Fact(MANY, total(size, LEVELS) <= 2 * total(size, LOWER))
    doubled = proof.over(
        "Level L changes by no more than the others together",
        twice,
        CLASSES,
        signed,
        *tops,
        share,
        share.at(s=y),
    )
    four = proof.show(
        "So all changes sum to at most four norms",
        Fact(MANY, total(size, LEVELS, CLASSES) <= 4 * norm),
        doubled,
        *sums_of_sizes,
    )
    proof.show("The Euclidean norm", fact, squares, four, sign)


DEAREST = Hypothesis(
    "that c is at least each a_k·(L + C_d)", (Fact(CLASS, in_class(a * (L + C_d)) <= dearest),)
)


@proved(
    "cost-bound",
    "The costs of two states differ by at most max a_k·(L + C_d) times their distance",
    Fact((*MANY, dearest >= 0), cost_of(s) - cost_of(y) <= dearest * distance(s, y)),
    scope=f"{MANY_TEXT}; all states",
    setting=(QUEUES, STATES, DEAREST),
)
def _costs(proof: Proof, fact: Fact) -> None:
    saving = a * d(L) - a * d(j)
    lower = of_any_queue(
        proof,
        "A level costs less than L does",
        LOWER.conditions,
        sp.And(saving >= 0, saving <= a * (L + C_d)),
    )
    bound = at_most_the_distance(
        proof, fact.given, in_class(a * d(j)), dearest, sp.S.Zero, lower, *proof.suppose(DEAREST)
    )
    proof.show("Name the costs", fact, bound, *proof.define(cost_of(s), cost_of(y)))
