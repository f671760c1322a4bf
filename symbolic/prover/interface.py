"""`prove` and `derive`."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import sympy as sp

from symbolic.families.family import PAPER, Family
from symbolic.families.letters import C_d, L, R, a
from symbolic.formulas.arms import Arm, arm_of
from symbolic.formulas.errors import InputError, Stuck
from symbolic.formulas.model import Model, q
from symbolic.formulas.symbols import Expr
from symbolic.formulas.typeset import conditions_text
from symbolic.prover.derivation import (
    Clock,
    by_orders,
    by_thresholds,
    decided,
    with_forms,
    with_meaning,
)
from symbolic.prover.drift import drift_of
from symbolic.prover.question import questions_of
from symbolic.prover.scopes import family_of, implied, read_discount, variant
from symbolic.results import Decision, Derivation

CLAIM_SECONDS, MODEL_SECONDS = 15.0, 60.0


def _seconds(time_limit: Any, usual: float) -> float:
    if time_limit is None:
        return usual
    if not (isinstance(time_limit, Real) and 0 < float(time_limit) <= 86_400):
        raise InputError(f"time_limit: must be from 0 to 86,400 seconds, not {time_limit}")
    return float(time_limit)


def _of_model(
    system: Any, name: str | None, discount: Any, fix: Iterable[str], *variant_keys: Any
) -> tuple[Arm, Family, Expr, str]:
    if tuple(map(str, variant_keys)) != ("q", "uniform"):
        raise InputError("penalty and arrivals: vary the paper's queue, so leave out the model")
    if hasattr(system, "observables"):
        raise InputError("model: a population process has no index to prove things of; use derive")
    model = Model(system, fix)
    place = model.place(name)
    arm, factor = arm_of(model, place), read_discount(model, discount)
    for letter in {"n", "i", "j"} & set(map(str, arm.symbols)) if arm.last.free_symbols else ():
        raise InputError(f"parameters: {letter} stands for a state in the formulas; rename it")
    return arm, family_of(model, arm, factor), factor, system.names[place]


def _only_for_models(**given: Any) -> None:
    for key in (key for key, value in given.items() if value not in (None, (), [])):
        raise InputError(f"{key}: belongs to a model, so give the model too")


def prove(
    claim: Any,
    assume: Any = (),
    *,
    time_limit: float | None = None,
    model: Any = None,
    class_name: str | None = None,
    discount: Any = None,
    fix: Iterable[str] = (),
    penalty: Any = "q",
    arrivals: str = "uniform",
) -> Decision:
    """Decide a claim, given as text or as a SymPy relation.

    It may use u(n, i), cost(n), idle(n) and W(n), also at other parameters as in W(n, R=R+1);
    sum(term, i, first, last); n, i, a price w and the parameters. Those are L, R, rho, C_d and a
    for the paper's queue, with 1 ≤ L < R, a > 0 and C_d > 0. The other keywords are `derive`'s.
    Each argument is within its function's domain, and `assume` adds one condition or a list.
    """
    seconds = _seconds(time_limit, CLAIM_SECONDS if model is None else MODEL_SECONDS)
    conditions = assume if isinstance(assume, list | tuple | set) else [assume]
    conditions = () if assume is None else conditions
    if model is None:
        _only_for_models(class_name=class_name, discount=discount, fix=fix)
        arm, family, holding, law = variant(penalty, arrivals)
        factor = sp.S.One
        if (holding, law) == (q, "uniform"):
            return decided(questions_of(claim, conditions), seconds)
    else:
        arm, family, factor, _ = _of_model(model, class_name, discount, fix, penalty, arrivals)
    assumed = questions_of(claim, conditions, family)[0].assumed  # a slip is reported at once
    try:
        family = with_forms(arm, family, factor, max(seconds, 2 * MODEL_SECONDS))
    except Stuck as error:
        raise InputError(f"model: {error}") from None
    found = with_meaning(decided(questions_of(claim, conditions, family), seconds), family)
    unmet = [need for need in family.needs if not implied((*family.standing, *assumed), need)]
    if found.verdict == "proved" and unmet:
        reason = (
            f"It is proved wherever {conditions_text(unmet)}, which the closed forms need and "
            "assume does not imply. Assume that too, or hold the parameter at the edge with --fix."
        )
        return replace(found, verdict="undecided", reason=reason)
    return found


def derive(
    penalty: Any = "q",
    arrivals: str = "uniform",
    *,
    time_limit: float | None = None,
    model: Any = None,
    class_name: str | None = None,
    discount: Any = None,
    fix: Iterable[str] = (),
) -> Any:
    """The index in closed form and whether it is proved to be one, or a process's `Drift`.

    `model` is a `fluid.System`, of which `class_name` picks a class. `discount` is a number or a
    name for a symbol, and the parameters in `fix` keep their values.

    Without a model it is the paper's queue (1). `penalty` is a polynomial in q (and L), to which
    C_d is added at a full buffer. `arrivals` is `uniform` on 0..R − 1, or `geometric` with
    p = P(no arrival).
    """
    seconds = _seconds(time_limit, MODEL_SECONDS)
    if model is None:
        _only_for_models(class_name=class_name, discount=discount, fix=fix)
        arm, family, holding, law = variant(penalty, arrivals)
        if family == PAPER:  # the forms hold for R = L too
            family = family._replace(standing=(L >= 1, sp.Le(L, R), R >= 2, a > 0, C_d > 0))
        found = by_thresholds(arm, family, sp.S.One, seconds, max(seconds, MODEL_SECONDS))
        return replace(found, penalty=holding, arrivals=law)
    if hasattr(model, "observables"):
        if class_name or discount or (str(penalty), arrivals) != ("q", "uniform"):
            raise InputError("class, discount, penalty and arrivals: a population process has none")
        return drift_of(Model(model, fix), _seconds(time_limit, CLAIM_SECONDS))
    arm, family, factor, name = _of_model(model, class_name, discount, fix, penalty, arrivals)
    try:
        if arm.last.is_Integer:
            return replace(by_orders(arm, family, factor, Clock(seconds)), name=name)
        return replace(by_thresholds(arm, family, factor, seconds, seconds), name=name)
    except Stuck as error:
        return Derivation(name=name, reason=str(error))
