"""Points at which to try a claim: small ones first, then edges, extremes and z3's suggestions."""

import math
import random
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import product

import sympy as sp

from symbolic.families.letters import rho
from symbolic.formulas.evaluation import evaluator
from symbolic.formulas.symbols import Condition, Expr
from symbolic.logic.cases import Case
from symbolic.logic.signs import signs
from symbolic.logic.z3_judge import Point

_WHOLE = {"n", "i", "L", "R"}


def _completed(point: Point, names: Iterable[str]) -> Point:
    """`point`, with a harmless value for each name that it leaves open."""
    L = point.get("L", max(1, point.get("n", 0) + 1, point.get("i", 0)))
    usual = {"L": L, "R": L + 1, "n": 0, "i": 0, "p": Fraction(1, 2)}
    return {name: Fraction(point.get(name, usual.get(name, 1))) for name in names}


def small_points(names: list[str]) -> Iterator[Point]:
    for L in (1, 2, 3, 4):
        choices: dict[str, Iterable[int]] = {
            "L": [L],
            "R": [L + 1, L + 2, 10],
            "n": [*range(L + 1), -1],
            "i": range(L + 1),
            "C_d": [1, 10],
        }
        varied = [name for name in names if name in choices]
        for values in product(*(choices[name] for name in varied)):
            yield _completed(dict(zip(varied, map(Fraction, values))), names)


def scattered_points(
    names: list[str], conditions: Iterable[Condition], count: int, fractional: bool
) -> Iterator[Point]:
    """Seeded points that favour edges, extremes, and the numbers that the claim mentions."""
    rng, conditions = random.Random(count), list(conditions)
    numbers = {r for c in conditions for r in c.atoms(sp.Rational) if r != 0}
    sizes = {abs(Fraction(r.p, r.q)) ** power for r in numbers for power in (1, -1)}
    near = sorted({math.floor(size) + shift for size in sizes for shift in (-1, 0, 1, 2)}) or [1]
    fixed = [solved for c in conditions if isinstance(c, sp.Eq) for solved in _solved(c)]
    for _ in range(count):
        L = rng.choice([rng.randint(1, 6), rng.randint(5, 40), rng.choice([100, 300, *near])])
        levels = [
            rng.randint(-2, 3),
            L - rng.randint(-1, 3),
            rng.randint(0, max(L, 0)),
            rng.choice(near),
        ]
        reals: list[int | Fraction] = [1, 2, 3, 10, 1000, 10**9, 10**30, rng.choice(near), abs(L)]
        if fractional:
            reals = [1, *sorted(sizes), *(Fraction(1, m) for m in (2, 10, 1000, 10**12))]
        drawn = {
            "L": L,
            "R": rng.choice(
                [L + 1, L + rng.randint(1, 9), 2 * L, 10 * L, 1000 * L, 10**9, rng.choice(near)]
            ),
            "n": rng.choice(levels),
            "i": rng.choice(levels),
            "a": rng.choice(reals),
            "C_d": rng.choice(reals),
            "p": Fraction(rng.choice([1, 10, 30, 50, 90, 99]), 100),
        }
        point = {name: Fraction(drawn[name]) for name in names}
        try:
            for name, value in rng.sample(fixed, len(fixed)):
                point[name] = evaluator(value)(point)
        except ArithmeticError:
            continue
        if all(point[name].denominator == 1 for name in _WHOLE & point.keys()):
            yield point


def _solved(equation: Condition) -> Iterator[tuple[str, Expr]]:
    for expr, _ in signs(equation):
        for symbol, weight in expr.as_coefficients_dict().items():
            if symbol.is_Symbol and symbol != rho:
                value = symbol - expr / weight
                if not value.has(symbol):
                    yield symbol.name, value


def points_near(names: list[str], lead: Point, case: Case) -> Iterator[Point]:
    """Integer points around a real one, with the equalities of its case put back."""
    found = [name for name in names if name in lead]
    choices = [
        sorted({math.floor(lead[name]), math.ceil(lead[name]), math.floor(lead[name]) + 1})
        + ([] if name in _WHOLE else [lead[name]])
        for name in found
    ]
    for values in product(*choices):
        point = _completed(dict(zip(found, map(Fraction, values))), names)
        for symbol, value in reversed(case.solved):
            if symbol.name in point:
                point[symbol.name] = evaluator(value)(point)
        if "R" in point and "R" not in found and all(s.name != "R" for s, _ in case.solved):
            point["R"] = point["L"] + 1
        yield point
