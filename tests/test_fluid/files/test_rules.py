import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import fluid

from support import ROOT, harsh_keys, highs_cost, in_floats

AGE = """
alpha = 0.3
assume = ["0 < p < 1"]

[parameters]
p = 0.4
L = 11

[[class]]
name = "source"
last = "L"
passive = [{ to = "min(q + 1, L)" }]
active = [{ to = 0, chance = "p" }, { to = "min(q + 1, L)", chance = "1 - p" }]
cost = "q + 1"
"""


@pytest.fixture
def load(tmp_path):
    def changed(old="", new="", **parameters):
        (tmp_path / "m.toml").write_text(AGE.replace(old, new))
        return fluid.load(tmp_path / "m.toml", **parameters)

    return changed


def age_index(n, p, L):
    return p * n * (n + 1) / 2 + (n + 1) * (1 - (1 - p) ** (L - n))


def test_an_arm_by_rules_has_its_known_index_exactly_at_any_parameters(load):
    for p, L in ((Fraction(2, 5), 11), (Fraction(1, 3), 5)):
        found = fluid.whittle_index(load(p=p, L=L)).classes[0].exact_values
        assert found == tuple(age_index(n, p, L) for n in range(L + 1))


def test_the_bundled_rules_are_the_matrices_that_they_replace():
    older = np.eye(12, k=1) + np.diag([0] * 11 + [1])
    for arm, success in zip(fluid.load("age-of-information").classes, (1, 0.7), strict=True):
        assert arm.exact
        assert (arm.passive == older).all()
        assert arm.active == pytest.approx(success * np.eye(1, 12) + (1 - success) * older)
        assert arm.active_cost.tolist() == list(range(1, 13))


@pytest.mark.parametrize(
    ("formula", "expected", "exact"),
    [
        ("q^2/3 + max(q, 1, p) - abs(1 - q)", lambda q: q * q / 3 + max(q, 1) - abs(1 - q), True),
        (
            "5*(q == L) + (0 < q <= 2 or not q < 9)",
            lambda q: 5 * (q == 11) + (0 < q <= 2 or q >= 9),
            True,
        ),
        ("sqrt(q^2) + log(1) + exp(q - q)", lambda q: q + 1, True),
        ("1/q if q > 0 else 7", lambda q: 1 / q if q else 7, True),
        ("q^1.5 + log(q + 1)", lambda q: q**1.5 + math.log(q + 1), False),
        ("1 - exp(-q/10^20)", lambda q: -math.expm1(-q / 1e20), False),
    ],
)
def test_formulas_are_exact_where_they_are_rational(load, formula, expected, exact):
    (arm,) = load('"q + 1"', f'"{formula}"').classes
    assert arm.passive_cost == pytest.approx([expected(q) for q in range(12)], rel=1e-14, abs=0)
    assert arm.exact == exact


def test_any_number_may_be_a_formula(tmp_path):
    (path := tmp_path / "m.toml").write_text(
        'alpha = "1/(2*K)"\n[parameters]\nlambda = "1/K"\nK = 4\n'
        '[[class]]\nshare = "lambda"\narrivals = { pmf = ["1 - lambda", "lambda"] }\n'
        'buffer = "K - 1"\npenalty = "q^2"\na = "K"\n'
        '[[class]]\nshare = "1 - lambda"\npassive = [["1 - lambda", "lambda"], [0, 1]]\n'
        'active = [{ to = 0 }]\nreward = ["K", 0]\n'
    )
    system = fluid.load(path, K=3)
    queue, arm = system.classes
    assert (system.alpha, system.shares[0], system.parameters["lambda"]) == (
        Fraction(1, 6),
        *[Fraction(1, 3)] * 2,
    )
    assert (queue.passive_cost.tolist(), arm.passive_cost.tolist()) == ([0, 3, 12], [-3, 0])
    assert (queue.passive[0, 1], arm.passive[0, 1], system.exact) == (1 / 3, 1 / 3, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1 - p"', '"1 - p + (q == 7)/10"', "'source': active: at q = 7 the chances sum to 1.1"),
        (
            '[{ to = "min(q + 1, L)" }]',
            '[{ to = "q + 1" }]',
            "passive: move 1: at q = 11 it leads to 12, outside",
        ),
        ("to = 0", 'to = "q/2"', "active: move 1: at q = 1 it leads to 0.5"),
        ('chance = "p"', 'chance = "p - q"', "move 1: at q = 1 the chance 'p - q' is -0.6"),
        ("p = 0.4", "p = 1.5", "assume: '0 < p < 1' is false at p = 1.5"),
        ("p = 0.4", 'p = "r"\nr = "p"', "p needs r needs p"),
        ("p = 0.4", "q = 0.4", "'q' cannot be a name"),
        ("L = 11", "L = 2.5", "last: must be a whole number from 1"),
        ('last = "L"', "", "last: missing"),
        ("to = 0,", "too = 0,", "move 1: unknown key 'too'"),
        ('"q + 1"', '"q/q"', "cost: 'q/q' has no value at q = 0"),
        ('"q + 1"', '"log(q)"', "has no value at q = 0"),
        ('"q + 1"', '"sqrt(q - 1)"', "has no value at q = 0"),
        ('"q + 1"', '"age + 1"', "cost: unknown name 'age'"),
        ('"q + 1"', '"9^9^9^q"', "too large"),
        ('"q + 1"', """'__import__("os").getcwd()'""", "not allowed"),
        ('"q + 1"', '"' + "-" * 900 + 'q"', "nested"),
    ],
)
def test_an_error_names_the_class_the_state_and_the_move(load, old, new, message):
    with pytest.raises(fluid.InputError, match=message):
        load(old, new)


def test_set_changes_a_parameter_and_a_sweep_varies_one(load, cli, tmp_path):
    system, path = load(), tmp_path / "m.toml"
    found = cli("index", path, "--set", "p=1/2", "--set", "L=2", "--json").json
    assert found["classes"][0]["index"] == [age_index(n, 0.5, 2) for n in range(3)]
    assert "unknown parameter 'P'" in cli("solve", path, "--set", "P=1").err
    vary = ["p=0.5,1.5", "L=3,4", "source.active_cost.0=1"]
    rows = fluid.sweep(system, vary, tmp_path / "s.csv", slots=0, workers=1).rows
    assert [row["bound"] for row in rows[:2]] == [
        fluid.solve(load(p=0.5, L=L)).cost for L in (3, 4)
    ]
    assert "is false at p = 1.5" in rows[2]["message"]


def test_a_model_with_no_formula_loads_no_sympy():
    code = "import fluid, sys; fluid.solve(fluid.load('cycle')); sys.exit('sympy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


@pytest.mark.parametrize("seed", range(25))
def test_an_infinite_cost_is_the_limit_of_huge_ones(seed):
    rng = np.random.default_rng(seed)
    keys = harsh_keys(rng, 5, spread=1)
    for key in ("passive", "active"):  # every state leads to every other
        keys[key] = [[(x + Fraction(1, 5)) / 2 for x in row] for row in keys[key]]

    def arm(penalty):
        rest, serve = keys["passive_cost"], keys["active_cost"]
        return fluid.Arm(
            **keys | {"passive_cost": [*rest[:4], penalty], "active_cost": [penalty, *serve[1:]]}
        )

    huge, alpha = arm(10**20), Fraction(1, 2)
    for forbidding in (arm("inf"), in_floats(arm(math.inf))):
        found = fluid.whittle_index(forbidding).values
        assert found[[0, 4]].tolist() == [-math.inf, math.inf]
        assert found[1:4] == pytest.approx(fluid.whittle_index(huge).values[1:4])
        system = fluid.System([forbidding], alpha)
        if (cost := fluid.solve(fluid.System([huge], alpha)).cost) > 1e9:
            with pytest.raises(fluid.InputError, match="without a forbidden action"):
                fluid.solve(system)
        else:
            costs = [fluid.solve(system, method=method).cost for method in ("auto", "lp")]
            assert [*costs, highs_cost(system)] == pytest.approx([cost] * 3)


def test_a_forbidden_action_is_never_taken_in_silence():
    rules = {"passive": [{"to": "min(q + 1, 2)", "chance": 0.2}, {"to": "q", "chance": 0.8}]}
    rules |= {"active": [{"to": "q - 1"}], "passive_cost": "q", "active_cost": "q + inf*(q == 0)"}
    free, forced = (
        fluid.System([fluid.Arm(last=2, **rules)], "1/8", b) for b in ("at-most", "exactly")
    )
    low, high = fluid.simulate(free, 8, seed=0).cost_ci
    assert low < fluid.exact(free, 8).cost < high
    assert "forbidden" in fluid.trajectory(forced).notes[-1]
    for job in (fluid.simulate, fluid.exact):
        with pytest.raises(fluid.InputError, match=r"forbidden.*infinite.*at-most"):
            job(forced, 8)
