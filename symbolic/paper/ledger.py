"""Running the entries, and giving each the verdict that it earns."""

import difflib
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from importlib import import_module
from typing import Any, overload

from symbolic.families.letters import rho
from symbolic.formulas.errors import InputError
from symbolic.formulas.typeset import text_of
from symbolic.logic.proof import Gap, Proof, Theorem
from symbolic.logic.step import Step
from symbolic.paper.entries import ENTRIES, Entry
from symbolic.paper.printed import SCOPE
from symbolic.results import Claim, Ledger

for _part in (
    "stationary",
    "monotonicity",
    "indexability",
    "stability",
    "optimality_checks",
    "fluid_checks",
    "errata",
    "limit_theorems",
):
    import_module(f"symbolic.paper.{_part}")

_KINDS = ("proposition", "lemma", "theorem", "assumption", "eq")


def ids() -> list[str]:
    """Every claim but the corrections, which come with their errata."""

    def place(id: str) -> tuple[int, int, str]:
        kind, number, *_ = id.split("-")
        return _KINDS.index(kind), int(number), id

    return sorted((id for id in ENTRIES if not id.endswith("-corrected")), key=place)


@overload
def verify(id: str, /) -> Claim: ...  # type: ignore[overload-overlap]
@overload
def verify(*wanted: str | Sequence[str]) -> Ledger: ...
def verify(*wanted: Any) -> Claim | Ledger:
    """Check the paper's claims: one id gives its `Claim`, and none or several a `Ledger`."""
    if len(wanted) == 1 and isinstance(wanted[0], str):
        return _claim(_known(wanted[0]))
    names = [id for each in wanted for id in (each if isinstance(each, list | tuple) else [each])]
    return Ledger(tuple(map(_claim, list(dict.fromkeys(map(_known, names))) or ids())))


def _known(name: Any) -> str:
    id = re.sub(r"[\s_.()-]+", "-", str(name).lower()).strip("-")
    id = re.sub(r"^prop-", "proposition-", re.sub(r"^equation-", "eq-", id))
    if id not in ENTRIES:
        close = difflib.get_close_matches(id, ENTRIES, n=3)
        hint = f"did you mean {' or '.join(close)}? " if close else ""
        raise InputError(
            f"unknown claim {str(name)[:40]!r}; {hint}verify with no id lists them all"
        )
    return id


@cache
def _claim(id: str) -> Claim:
    return assess(ENTRIES[id])


def _theorems(id: str) -> list[Theorem]:
    if _claim(id).verdict != "proved":
        raise Gap(f"it uses {id}, which is not proved")
    return [Theorem(fact) for fact in ENTRIES[id].statements]


def assess(entry: Entry) -> Claim:
    """Do the entry's work. If it fails, the claim is not mechanised, whatever it aimed for."""
    proof, counterexample, failure = Proof(SCOPE, _theorems, 1 - rho), None, None
    correction = _claim(entry.correction) if entry.correction else None
    try:
        if entry.aim == "proved":
            _prove(entry, proof)
        elif entry.aim == "checked":
            proof.steps.append(_check(entry))
        elif entry.aim == "refuted":
            counterexample = _refute(entry, proof, correction)
    except Gap as gap:
        failure = f"FAILED to be {entry.aim}: {gap}."
    uses = (*entry.uses, *proof.uses)
    weaker = [id for used in uses for id in _not_proved(_claim(used))]
    return Claim(
        id=entry.id,
        verdict="not-mechanised" if failure else entry.aim,
        title=entry.title,
        scope=entry.scope,
        steps=tuple(proof.steps),
        uses=uses,
        rests_on=tuple(dict.fromkeys(weaker)),
        note=failure or entry.note,
        counterexample=counterexample,
        correction=correction,
        failed=failure is not None,
    )


def _not_proved(claim: Claim) -> tuple[str, ...]:
    return () if claim.verdict == "proved" else (claim.id, *claim.rests_on)


def _prove(entry: Entry, proof: Proof) -> None:
    assert entry.work and entry.statements
    entry.work(proof, *entry.statements)
    for fact in set(entry.statements) - proof.established:
        raise Gap(f"no step establishes {text_of(fact.claim)}")


def _check(entry: Entry) -> Step:
    assert entry.work
    outcomes = list(entry.work())
    if not outcomes or not all(outcomes):
        raise Gap(f"it holds in {sum(outcomes)} of {len(outcomes)} instances")
    return Step(f"It holds in exact arithmetic in all {len(outcomes):,} instances")


def _refute(entry: Entry, proof: Proof, correction: Claim | None) -> dict[str, Any]:
    assert entry.work and correction
    values, holds = entry.work()
    if holds:
        raise Gap("the printed statement holds at the supposed counterexample")
    if correction.failed:
        raise Gap(f"its correction {correction.id} was not verified")
    proof.steps.append(Step("In exact arithmetic, the statement fails at the counterexample"))
    proof.steps.append(Step(f"Its correction, {correction.id}, is {correction.verdict}"))
    return {name: Fraction(str(value)) for name, value in values.items()}
