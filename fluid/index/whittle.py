"""Whittle's index (Definition 4): the price of service at which resting becomes optimal."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, overload

import numpy as np

from fluid.index.closed_form import algorithm_1, theorem_2
from fluid.index.laurent import exact_index
from fluid.index.precise import MAX_PRECISE_STATES, precise_index
from fluid.index.price_path import Witness, finite
from fluid.model.arm import Arm, tables
from fluid.model.errors import InputError, choice, shown, within
from fluid.model.limits import check_size
from fluid.model.linear import Array, fraction
from fluid.model.numbers import rational
from fluid.model.queue import has_closed_forms
from fluid.model.result import Result
from fluid.model.system import System, checked, memoised

METHODS = ("auto", "theorem-2", "algorithm-1", "general")
EXACT_PATH_STATES = 64
EXACT_PATH_BITS = 6_000


@dataclass(frozen=True, eq=False)
class ArmIndex(Result):
    """The index of one arm. `values[state]` may be ±inf, and is None with a `witness`."""

    name: str
    indexable: bool
    values: Array | None = field(repr=False, metadata={"json": "index"})
    exact_values: tuple[Fraction | float, ...] | None = field(
        repr=False, metadata={"json": "index_exact"}
    )
    witness: Witness | None
    exact: bool
    method: str
    discount: float | None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"witness": self.witness and self.witness._asdict()}


@dataclass(frozen=True, eq=False)
class SystemIndex(Result):
    """The index of each class."""

    classes: tuple[ArmIndex, ...]
    indexable: bool
    exact: bool
    discount: float | None


@overload
def whittle_index(model: Arm, discount: Any = None, *, method: str = "auto") -> ArmIndex: ...
@overload
def whittle_index(model: System, discount: Any = None, *, method: str = "auto") -> SystemIndex: ...
def whittle_index(
    model: Arm | System, discount: Any = None, *, method: str = "auto"
) -> ArmIndex | SystemIndex:
    """Test an arm, or each class of a system, for indexability and give its index.

    Without a `discount` the cost is the long-run average, and the index is the limit of the
    discounted one. For a rested arm the discounted index is Gittins'. `method` is `theorem-2`,
    `algorithm-1`, `general` (any arm), or `auto` for Theorem 2 wherever it holds.
    """
    method = choice("method", method, METHODS)
    beta = Fraction(1) if discount is None else rational("discount", discount)
    if not 0 < beta <= 1:
        raise InputError(
            f"discount: must lie between 0 and 1, not {shown(discount)}; "
            "leave it out for the average cost"
        )
    if isinstance(model, Arm):
        return _describe(model.name or "arm", *_compute(model, beta, method), beta)
    classes = []
    for name, arm in zip(checked(model).names, model.classes):
        with within(f"class {shown(name)}"):
            found = _average(arm) if (beta, method) == (1, "auto") else _compute(arm, beta, method)
        classes.append(_describe(name, *found, beta))
    return SystemIndex(
        tuple(classes),
        all(c.indexable for c in classes),
        all(c.exact for c in classes),
        classes[0].discount,
    )


@memoised
def _average(arm: Arm) -> tuple[Any, bool, str]:
    return _compute(arm, Fraction(1), "auto")


def _compute(arm: Arm, beta: Fraction, method: str) -> tuple[Any, bool, str]:
    """The values or a witness, whether they are exact, and the method that found them."""
    if method in ("theorem-2", "algorithm-1") and beta < 1:
        raise InputError(f"method: {method} is for the average cost; leave out the discount")
    if method == "algorithm-1":
        return algorithm_1(arm), True, method
    if method == "theorem-2" or (method == "auto" and beta == 1 and has_closed_forms(arm)):
        return theorem_2(arm), arm.exact, "theorem-2"
    small = arm.states <= EXACT_PATH_STATES
    if small and arm.exact and arm._bits <= EXACT_PATH_BITS:
        return exact_index(tables(arm, True), beta), True, "general"
    from fluid.index.rank_one import fast_index  # loads Numba

    found: Any = fast_index(tables(arm, False), float(beta))
    if found is None:
        check_size(
            "states of an arm that is multichain or too slow-mixing for double precision",
            arm.states,
            MAX_PRECISE_STATES,
            "give a discount such as 0.999, or use the policy lp-priority",
        )
        found = precise_index(tables(arm, True), beta)
    return found, False, "general"


def _describe(name: str, found: Any, exact: bool, method: str, beta: Fraction) -> ArmIndex:
    discount = float(beta) if beta < 1 else None
    if isinstance(found, Witness):
        return ArmIndex(name, False, None, None, found, exact, method, discount)
    rationals = tuple(fraction(w) if finite(w) else w for w in found) if exact else None
    values = np.array(found, dtype=float) + 0.0
    return ArmIndex(name, True, values, rationals, None, exact, method, discount)
