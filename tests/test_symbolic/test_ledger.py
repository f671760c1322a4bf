from dataclasses import replace

import pytest
import sympy as sp

import symbolic
from symbolic.families.letters import C_d, L, R, a, i, j, n, rho, w, x
from symbolic.families.queue import W, idle
from symbolic.formulas.symbols import eq
from symbolic.logic.rules import TRUSTED, Fact
from symbolic.paper import instances, printed
from symbolic.paper.entries import ENTRIES
from symbolic.paper.ledger import assess

PROVED = [f"proposition-{k}" for k in (2, 3, 5, 9)] + [f"lemma-{k}" for k in (1, 7, 9, 10)]
PROVED += ["theorem-1", "theorem-2"] + [f"eq-{k}" for k in (22, 24, *range(77, 83), 101)]
CHECKED = [f"proposition-{k}" for k in (1, 4, 6, 7, 8)] + [f"eq-{k}" for k in (9, *range(37, 42))]
REFUTED = ["lemma-2", "lemma-4", "proposition-5-strict"] + [
    f"eq-{k}" for k in (12, 33, 47, 99, 105)
]
BEYOND = ["proposition-10", "proposition-11", "lemma-3", "lemma-6", "theorem-3", "assumption-1"]


def test_every_numbered_result_has_its_verdict():
    ledger = symbolic.verify()
    counts = {"proposition": 11, "lemma": 10, "theorem": 3, "assumption": 1}
    assert {f"{kind}-{k + 1}" for kind, c in counts.items() for k in range(c)} <= {
        c.id for c in ledger
    }
    assert not [claim.note for claim in ledger if claim.failed]
    expected = {"proved": PROVED, "checked": CHECKED, "refuted": REFUTED, "not-mechanised": BEYOND}
    for verdict, ids in expected.items():
        assert {ledger[id].verdict for id in ids} == {verdict}
    for claim in ledger:
        if claim.verdict == "proved":
            assert not claim.rests_on
            for step in claim.steps:
                assert step.rule in (None, *TRUSTED)
                assert (
                    step.judges == ("sympy", "z3") or step.rule or step.name.startswith("Suppose")
                )
        if claim.verdict == "refuted":
            assert claim.counterexample
            assert claim.correction.verdict in ("proved", "checked")
    assert {"assumption-1", "proposition-10"} <= set(ledger["theorem-3"].rests_on)


def test_the_counterexamples_have_the_known_values():
    assert str(symbolic.verify("eq-99").counterexample["eigenvalue"]) == "1/110"
    assert float(symbolic.verify("eq-33").counterexample["served"]) == pytest.approx(
        0.5256, abs=1e-4
    )
    short = symbolic.verify("theorem-2-short-arrivals").counterexample
    assert (short["index"], short["formula"]) == (1.5, 2.5)


ZERO = {("proposition-2", 1), ("eq-13", 3)}  # both sides are 0, so a flipped sign is still true


def spoiled(claim):
    """False variants of a true claim: a flipped sign, and a term too many."""
    if isinstance(claim, sp.And):
        return [sp.And(claim.args[0], ~claim.args[1])]
    if isinstance(claim, sp.Eq):
        return [eq(claim.lhs, claim.rhs + 1)] + [eq(claim.lhs, -claim.rhs)] * (claim.rhs != 0)
    return [~claim]


def with_statement(id, place, fact):
    statements = list(ENTRIES[id].statements)
    statements[place] = fact
    return assess(replace(ENTRIES[id], statements=tuple(statements)))


@pytest.mark.parametrize("id", [id for id, entry in ENTRIES.items() if entry.aim == "proved"])
def test_no_spoiled_statement_is_proved(id):
    assert symbolic.verify(id).verdict == "proved"
    for place, fact in enumerate(ENTRIES[id].statements):
        for claim in spoiled(fact.claim)[: 1 if (id, place) in ZERO else 2]:
            result = with_statement(id, place, Fact(fact.given, claim))
            assert result.failed, claim
            assert result.verdict != "proved"


@pytest.mark.parametrize(
    ("id", "place", "claim"),
    [
        ("lemma-9", 1, eq(W(n + 1) - W(n), a * rho * (L - n) / (1 - rho) ** (n + 1))),
        ("lemma-9", 1, eq(W(n + 1) - W(n), a * rho * (L + C_d - n) / (1 - rho) ** n)),
        ("theorem-2", 0, eq(W(n), printed.index(n) - a * C_d / (1 - rho) ** n)),
        ("eq-24", 1, eq(idle(n), 1 - (1 - rho) ** n)),
        ("proposition-5", 0, symbolic.cost(n) > symbolic.cost(n - 1)),
    ],
)
def test_a_dropped_term_or_a_false_strictness_is_never_proved(id, place, claim):
    assert with_statement(id, place, Fact(ENTRIES[id].statements[place].given, claim)).failed


@pytest.mark.parametrize(
    ("id", "place", "dropped"),
    [
        ("lemma-9", 2, a > 0),
        ("lemma-9", 2, C_d > 0),
        ("lemma-9", 2, sp.Le(n, L - 1)),
        ("lemma-9", 1, R >= 2),
        ("proposition-5", 2, sp.Le(1, n)),
        ("proposition-2", 0, sp.Le(L, R)),
        ("eq-101", 0, sp.Le(L, R)),
        ("lemma-7", 0, idle(j - 1) < idle(j)),
        ("lemma-1", 0, sp.Ne(idle(i), idle(j))),
        ("theorem-1", 1, w < x),
    ],
)
def test_a_missing_assumption_is_never_proved(id, place, dropped):
    given, claim = ENTRIES[id].statements[place]
    assert dropped in given
    assert with_statement(id, place, Fact(tuple(c for c in given if c != dropped), claim)).failed


def test_a_proof_that_skips_a_statement_is_no_proof():
    assert assess(replace(ENTRIES["lemma-9"], work=lambda *_: None)).failed


def test_a_check_can_fail(monkeypatch):
    symbolic.verify("eq-21-corrected")
    honest = instances.Queue.threshold
    monkeypatch.setattr(
        instances.Queue, "threshold", lambda *args, **kw: max(0, honest(*args, **kw))
    )
    assert assess(ENTRIES["eq-9"]).failed


def test_a_counterexample_that_is_none_refutes_nothing():
    assert assess(replace(ENTRIES["eq-99"], work=lambda: ({"L": 1}, True))).failed
