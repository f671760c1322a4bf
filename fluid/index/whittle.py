"""Whittle's index (Definition 4): the price of service at which resting becomes optimal."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, overload

import numpy as np

from fluid.index.methods import CHAINS, Found, find_index
from fluid.index.price_path import Witness, finite
from fluid.model.arm import Arm
from fluid.model.errors import InputError, choice, shown, within
from fluid.model.linear import Array, fraction
from fluid.model.numbers import Number, rational
from fluid.model.result import Result
from fluid.model.system import System, checked

MethodName = Literal["auto", "theorem-2", "algorithm-1", "general"]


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
    labels: tuple[str, ...] | None = field(repr=False)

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
def whittle_index(
    model: Arm, discount: Number | None = None, *, method: MethodName = "auto"
) -> ArmIndex: ...
@overload
def whittle_index(
    model: System, discount: Number | None = None, *, method: MethodName = "auto"
) -> SystemIndex: ...
def whittle_index(
    model: Arm | System, discount: Number | None = None, *, method: MethodName = "auto"
) -> ArmIndex | SystemIndex:
    """Test an arm, or each class of a system, for indexability and give its index.

    Without a `discount` the cost is the long-run average, and the index is the limit of the
    discounted one. For a rested arm the discounted index is Gittins'. `method` is `theorem-2`,
    `algorithm-1`, `general` (any arm), or `auto` for Theorem 2 wherever it holds.
    """
    chain = choice("method", method, CHAINS)
    beta = Fraction(1) if discount is None else rational("discount", discount)
    if not 0 < beta <= 1:
        raise InputError(
            f"discount: must lie between 0 and 1, not {shown(discount)}; "
            "leave it out for the average cost"
        )
    if isinstance(model, Arm):
        return _described(model.name or "arm", model, find_index(model, beta, chain), beta)
    classes = []
    for name, arm in zip(checked(model).names, model.classes):
        with within(f"class {shown(name)}"):
            classes.append(_described(name, arm, find_index(arm, beta, chain), beta))
    return SystemIndex(
        tuple(classes),
        all(c.indexable for c in classes),
        all(c.exact for c in classes),
        classes[0].discount,
    )


def _described(name: str, arm: Arm, found: Found, beta: Fraction) -> ArmIndex:
    (values, exact, method), discount = found, float(beta) if beta < 1 else None
    if isinstance(values, Witness):
        return ArmIndex(name, False, None, None, values, exact, method, discount, arm.labels)
    rationals = tuple(fraction(w) if finite(w) else w for w in values) if exact else None
    floats = np.array(values, dtype=float) + 0.0
    return ArmIndex(name, True, floats, rationals, None, exact, method, discount, arm.labels)
