from fractions import Fraction
from itertools import product

import pytest
import sympy as sp

from symbolic.families.letters import L, R, j, n, w, x
from symbolic.families.queue import W
from symbolic.formulas.symbols import eq
from symbolic.logic import rules, sympy_judge, z3_judge
from symbolic.logic.judging import Bench
from symbolic.logic.proof import Gap, Proof
from symbolic.logic.rules import Fact
from symbolic.logic.signs import Sign

SQUARE = Fact((x > 1,), x**2 > x)


def test_the_bounds_on_powers_hold_exactly():
    for base, e in product([Fraction(1, 10), Fraction(1, 2), Fraction(99, 100), 1], range(12)):
        b = sp.Rational(base)
        assert min(rules.power_bounds(b**e, b, sp.Integer(e), 6)) >= 0


@pytest.mark.parametrize(
    ("given", "claim"),
    [
        ((x >= 1,), x**2 > x),
        ((x > 0,), x >= 1),  # true of integers only
        ((), x * (1 / (x + 1) + 1 / (x - 1)) * (x**2 - 1) >= 0),  # undefined at ±1
        ((x >= 0,), 1 / (1 + 1 / x) >= 0),
        ((R >= 2,), (1 - 1 / R) ** n <= 1),
        ((R >= 2, x >= 0), (1 - 1 / R) ** x >= 1 - x / R),  # Bernoulli needs a whole exponent
        ((n >= 0,), (-2) ** n > 0),
        ((), (x - w) ** 2 > 0),
        ((), -((x - w) ** 2) * (x + 1) ** 2 >= 0),
        ((), sp.Ne(x**2, 0)),
    ],
)
def test_what_is_false_or_undefined_somewhere_is_not_confirmed(given, claim):
    assert Bench(order=3, unanimous=False).confirm(Fact(given, claim)) == ()


def test_each_judge_has_a_veto(monkeypatch):
    assert Bench().confirm(SQUARE) == ("sympy", "z3")
    with monkeypatch.context() as patch:
        patch.setattr(sympy_judge, "certificate", lambda *_: None)
        assert Bench().confirm(SQUARE) == ()
    monkeypatch.setattr(z3_judge, "solve", lambda *_: True)
    assert Bench().confirm(SQUARE) == ()


def test_sympy_alone_tells_a_contradiction_from_a_near_miss():
    known = frozenset({Sign(x - 1, ">="), Sign(w - x, ">=")})
    assert sp.expand(sympy_judge.certificate(known, Sign(1 - w * x, ">"))) == 0
    assert sympy_judge.certificate(known, Sign(1 - w * x, ">=")) is None


@pytest.mark.parametrize(
    ("fact", "start"),
    [
        (Fact((n >= 0,), n >= 1), 0),  # the step holds, and the base does not
        (Fact((n >= 0,), n >= 1), 1),  # the base is not the first value
        (Fact((n >= 0,), n <= 5), 0),
        (Fact((n >= 0, sp.Ne(n, 3)), n <= 3), 0),  # the scope has a hole
    ],
)
def test_a_faulty_induction_is_a_gap(fact, start):
    with pytest.raises(Gap):
        Proof().induct("", fact, n, start)


def test_a_theorem_is_used_only_within_its_conditions():
    proof = Proof()
    rising = proof.suppose("", Fact((n >= 0,), W(n) > 0))
    proof.show("", Fact((n >= 1,), W(n - 1) > 0), rising.at(n=n - 1))
    with pytest.raises(Gap):
        proof.show("", Fact((n >= 0,), W(n - 1) > 0), rising.at(n=n - 1))
    for values in ({"n": x}, {"L": 1}):
        with pytest.raises(Gap):
            rising.at(**values)


def test_a_sum_needs_its_range_in_order():
    total = sp.Sum(j, (j, 0, n))
    value = Proof().add_up("", (n >= -1, R >= 2), total).fact.claim.rhs
    assert sp.expand(value - n * (n + 1) / 2) == 0
    with pytest.raises(Gap):
        Proof().add_up("", (R >= 2,), total)


def test_contradictory_conditions_prove_nothing():
    with pytest.raises(Gap, match="contradict"):
        Proof().show("", Fact((L >= 1, L <= 0), eq(x, w)))
