"""The hypotheses of the proofs, and their conclusions, are true of exact instances."""

import functools
import itertools
import math
import random
from fractions import Fraction

import pytest
import sympy as sp
from flint import fmpq

from symbolic.formulas.symbols import Named
from symbolic.paper import instances, ledger  # noqa: F401  (it fills in the entries)
from symbolic.paper.entries import ENTRIES
from symbolic.paper.reachability import EMPTY_LAST

FOLDS = {sp.Add: sum, sp.Mul: math.prod, sp.And: all, sp.Or: any, sp.Max: max, sp.Min: min}


def exact(number):
    return Fraction(str(number))


def value(expr, point, names):
    def of(part):
        return value(part, point, names)

    if expr in (sp.true, sp.false) or expr.is_Rational:
        return exact(expr) if expr.is_Rational else bool(expr)
    if expr.is_Symbol:
        return point.get(expr, point.get(expr.name))
    if isinstance(expr, sp.Sum):
        *inner, (var, low, high) = expr.limits
        term = sp.Sum(expr.function, *inner) if inner else expr.function
        return sum(
            value(term, point | {var: x}, names) for x in range(int(of(low)), int(of(high)) + 1)
        )
    if isinstance(expr, sp.Piecewise):
        return next(of(result) for result, when in expr.args if of(when))
    if isinstance(expr, Named):
        arguments = [of(x) for x in expr.args]
        if type(expr).__name__ in names:
            return names[type(expr).__name__](
                *(int(x) if isinstance(x, Fraction) and x % 1 == 0 else x for x in arguments)
            )
        fresh = [sp.Symbol(f"argument{k}") for k in range(len(arguments))]
        return value(definition(type(expr), *fresh), point | dict(zip(fresh, arguments)), names)
    if isinstance(expr, sp.Rel):
        return bool(expr.func(of(expr.lhs), of(expr.rhs)))
    return (
        of(expr.base) ** int(of(expr.exp)) if expr.is_Pow else FOLDS[expr.func](map(of, expr.args))
    )


@functools.cache
def definition(kind, *arguments):
    return kind(*arguments).definition()


def world(seed):
    """Two classes under Whittle's order, with some states, as the names of the setting."""
    rng = random.Random(seed)
    queues = tuple(
        instances.Queue(2, rng.randint(3, 6), rng.randint(1, 4), rng.randint(1, 5)) for _ in "12"
    )
    system = instances.System(queues, (fmpq(1, 3), fmpq(2, 3)), fmpq(rng.randint(2, 8), 11))
    best, cells = system.optimum, system.cells()
    weights = [[[rng.randint(0, 3) + (j == 1) for j in range(3)] for _ in queues] for _ in range(3)]
    states = [
        [[g * fmpq(x, sum(row)) for x in row] for g, row in zip(system.shares, w)] for w in weights
    ]

    def place(z):
        return next(p for p in range(1, 7) if sum(z[k][j] for k, j in cells[:p]) >= system.alpha)

    def rests(z, k, j):
        ahead = sum(z[h][i] for h, i in cells[: cells.index((k - 1, j))])
        return exact(z[k - 1][j] - min(z[k - 1][j], max(0, system.alpha - ahead)))

    def price(v):
        k, j = cells[min(max(v, 1), 6) - 1]
        return exact(queues[k].index[j]) + (v < 1) - (v > 6)

    def marginal(z):
        return cells[place(z) - 1]

    def level(*key):
        if len(key) == 1:
            return best.l[key[0] - 1]
        return 2 - sum(k == key[1] - 1 for k, _ in cells[: key[0]])

    names = {
        "z": lambda z, k, j: exact(z[k - 1][j]),
        "r": rests,
        "y": lambda k, j: exact(best.z[k - 1][j]),
        "y_rest": lambda k, j: rests(best.z, k, j),
        "z_star": lambda _: best.z,
        "v_star": lambda _: place(best.z),
        "F": system.step,
        "gamma": lambda k: exact(system.shares[k - 1]),
        "rank": lambda k, j: Fraction(7, 2) - cells.index((k - 1, j)),
        "cut": lambda z: Fraction(9, 2) - place(z),
        "part": lambda z: rests(z, marginal(z)[0] + 1, marginal(z)[1]),
        "place": place,
        "inside": lambda z: int(system.in_region(z)),
        "l": level,
        "w": price,
        "m": lambda v: cells[v - 1][0] + 1,
        "R_k": lambda k: Fraction(queues[k - 1].R),
        "rho_k": lambda k: Fraction(1, queues[k - 1].R),
        "a_k": lambda k: Fraction(queues[k - 1].a),
        "C_d_k": lambda k: Fraction(queues[k - 1].C_d),
        "W_k": lambda k, j: exact(queues[k - 1].index[j]),
        "cost_k": lambda k, n: exact(queues[k - 1].cost(n)),
        "idle_k": lambda k, n: exact(queues[k - 1].idle(n)),
        "u_k": lambda k, n, j: exact(queues[k - 1].law(n)[j]),
        "P_k": lambda k, n, j, i: exact(queues[k - 1].moves[j > n][j][i]),
    }
    constants = {"L": 2, "K": 2, "M": 6, "m": best.m + 1, "alpha": exact(system.alpha), "c": 30}
    constants["kappa"] = Fraction(2, min(queue.R for queue in queues))
    ranges = dict.fromkeys("soy", (*states, best.z, system.near_optimum(rng)))
    ranges |= {"v": range(7), "w": [price(v) for v in range(8)]}
    return names, constants, ranges | dict.fromkeys("ijkh", range(3))


def holds_somewhere_and_wherever_it_applies(fact, names, constants, ranges):
    free = sorted(
        {s.name for part in (*fact.given, fact.claim) for s in part.free_symbols} - constants.keys()
    )
    points = [
        constants | dict(zip(free, x)) for x in itertools.product(*(ranges[name] for name in free))
    ]
    inside = [point for point in points if all(value(c, point, names) for c in fact.given)]
    return bool(inside) and all(value(fact.claim, point, names) for point in inside)


IDS = [
    "norm",
    "cost-bound",
    "contraction",
    "fixed-point",
    "duality",
    "proposition-8-corrected",
    "eq-31",
]
IDS += ["fixed-point-optimal", "eq-37", "eq-38", "eq-41"]


@pytest.mark.parametrize("seed", [1, 2])
def test_the_setting_and_the_statements_about_many_classes_hold(seed):
    facts = {fact for id in IDS for each in ENTRIES[id].setting for fact in each.facts}
    facts |= {fact for id in IDS for fact in ENTRIES[id].statements}
    facts |= {*EMPTY_LAST.facts}
    model = world(seed)
    assert [
        fact for fact in facts if not holds_somewhere_and_wherever_it_applies(fact, *model)
    ] == []


@pytest.mark.parametrize("seed", range(20))
def test_algorithm_1_meets_its_hypotheses_on_sequences_with_ties(seed):
    rng = random.Random(seed)
    rises = [rng.randint(0, 2) for _ in range(4)] + [1]
    b = [0, *itertools.accumulate(rises)]
    a = [0, *itertools.accumulate(rng.randint(int(rise == 0), 4) for rise in rises)]
    ends, slopes = [0], []
    while b[start := ends[-1]] < b[-1]:
        least, end = min(
            (Fraction(a[k] - a[start], b[k] - b[start]), -k)
            for k in range(start, 6)
            if b[k] > b[start]
        )
        ends, slopes = [*ends, -end], [*slopes, least]
    names = {"cost": lambda n: a[n + 1], "idle": lambda n: b[n + 1], "n": lambda j: ends[j + 1] - 1}
    names["W_step"] = slopes.__getitem__
    ranges = dict.fromkeys("jkn", range(-1, 5)) | dict.fromkeys("wx", (-1, Fraction(1, 2), 1, 5))
    entry, constants = ENTRIES["proposition-4"], {"L": 4, "J": len(slopes) - 1}
    for fact in (*(f for each in entry.setting for f in each.facts), *entry.statements):
        vacuous = len(slopes) == 1 and fact == entry.setting[1].facts[-1]
        assert vacuous or holds_somewhere_and_wherever_it_applies(fact, names, constants, ranges)
