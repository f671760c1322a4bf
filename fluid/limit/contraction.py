"""The search for a norm in which every product of s pieces of F is a contraction.

Everything here is floating-point and proves nothing. `checker` confirms what it proposes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import minimize

from fluid.control.priority import Policy
from fluid.limit.linearisation import last_states, piece
from fluid.model.arm import Arm, tables
from fluid.model.limits import EXACT_STATES
from fluid.model.linear import Array
from fluid.model.queue import Queue, uniform_range
from fluid.model.result import Result, plain
from fluid.model.system import System, cells, owners
from fluid.model.version import FORMATS, VERSION

MAX_DIMENSION = 130
MAX_WORK = 4e8  # products × (dimension + 8)³, which is about how the exact check's time grows
MAX_STEPS = 12
_GOOD_ENOUGH = 0.9


@dataclass(frozen=True, eq=False)
class Certificate(Result):
    """F^steps shrinks distances by `factor` in its `norm`. See docs/formats.md.

    The `kind` is `contraction` for the norm √(xᵀ·weight·x), or `theorem` if a `theorem` gives it.
    """

    format: int
    version: str
    kind: str
    norm: str
    steps: int
    factor: float
    factor_exact: Fraction
    weight: list[list[int]] | None = field(repr=False)
    dynamics: dict[str, Any] = field(repr=False)
    theorem: str | None = None


def _moves(arm: Arm) -> dict[str, Any]:
    """The matrices. A long queue of the paper's kind gives the three numbers that make each."""
    if isinstance(arm, Queue) and arm.states > EXACT_STATES and (size := uniform_range(arm)):
        queue = {"uniform": size, "buffer": arm.buffer}
        return {"passive": queue | {"service": 0}, "active": queue | {"service": arm.service}}
    return {action: getattr(tables(arm, True), action) for action in ("passive", "active")}


def dynamics(system: System, policy: Policy) -> dict[str, Any]:
    """All that F depends on, as exact JSON."""
    classes = [
        {"name": name, "share": share} | _moves(arm)
        for name, share, arm in zip(system.names, system.shares, system.classes)
    ]
    order = None
    if policy.order is not None:
        order = [[int(owners(system)[c]), cells(system)[c].state] for c in policy.order]
    return plain({"alpha": system.alpha, "classes": classes, "order": order})


def occupied_places(system: System, policy: Policy) -> list[int]:
    """The places in the order whose region has an interior."""
    if policy.order is None:
        return [0]
    owner = owners(system)[policy.order].tolist()

    def least(count: int) -> Fraction:
        full = (k for k, arm in enumerate(system.classes) if owner[:count].count(k) == arm.states)
        return sum((system.shares[k] for k in full), Fraction(0))

    def most(count: int) -> Fraction:
        return sum((system.shares[k] for k in set(owner[:count])), Fraction(0))

    places = [p for p in range(len(owner)) if least(p) < system.alpha <= most(p + 1)]
    return places + ([len(owner)] if least(len(owner)) < system.alpha else [])


def proposals(system: System, policy: Policy, quick: bool = False) -> Iterator[Certificate]:
    """Certificates that pass in floating point, cheapest first; if `quick`, only the first try."""
    size = sum(arm.states - 1 for arm in system.classes)
    if size > MAX_DIMENSION:
        return
    left_out = last_states(system)
    places = occupied_places(system, policy)
    pieces = np.array([piece(system, policy, p, left_out, False).matrix() for p in places])
    products = pieces
    for steps in range(1, MAX_STEPS + 1):
        if size and np.abs(np.linalg.eigvals(products)).max() > 1 - 1e-9:
            return  # no norm can make this product, or its powers, a contraction
        for weight in _weights(products):
            root = np.eye(size) if weight is None else np.linalg.cholesky(weight).T
            factor = _rounded_up(float(_norms(products, root).max(initial=0)))
            if factor < 1:
                yield Certificate(
                    format=FORMATS["certificate"],
                    version=VERSION,
                    kind="contraction",
                    norm="2-norm" if weight is None else "weighted 2-norm",
                    steps=steps,
                    factor=float(factor),
                    factor_exact=factor,
                    weight=None if weight is None else weight.astype(np.int64).tolist(),
                    dynamics=dynamics(system, policy),
                )
            if quick:
                return
        if len(products) * len(pieces) * (size + 8) ** 3 > MAX_WORK:
            return
        products = (pieces[:, None] @ products).reshape(-1, size, size)


def _rounded_up(value: float) -> Fraction:
    for digits in (3, 6, 9):
        if (factor := Fraction(math.floor(value * 10**digits + 1e-3) + 1, 10**digits)) < 1:
            break
    return factor


def _norms(matrices: Array, root: Array) -> Array:
    if not len(root):
        return np.zeros(1)
    moved = root @ matrices @ np.linalg.inv(root)
    return np.sqrt(np.maximum(np.linalg.eigvalsh(moved.mT @ moved)[:, -1], 0))


def _weights(matrices: Array) -> Iterator[Array | None]:
    """The plain norm, then norms fitted to ever sharper stand-ins for the largest norm."""
    yield None
    root = np.eye(matrices.shape[1])
    for squarings in (3, 5, 7, 9):
        worst = matrices[np.argsort(-_norms(matrices, root))[:200]]

        def stop_early(intermediate_result: Any) -> None:
            if intermediate_result.fun < math.log(_GOOD_ENOUGH):
                raise StopIteration

        found = minimize(
            _soft_largest_norm,
            root.ravel(),
            args=(worst, squarings),
            jac=True,
            method="L-BFGS-B",
            callback=stop_early,
            options={"maxiter": 60},
        )
        root = found.x.reshape(root.shape)
        weight = root.T @ root
        spread = np.linalg.eigvalsh(weight)
        if not spread[-1] < 1e9 * spread[0]:
            return
        yield np.round((weight + weight.T) * (5e4 / spread[0]))


def _soft_largest_norm(flat: Array, matrices: Array, squarings: int) -> tuple[float, Array]:
    """log (Σ σ^2k)^(1/2k) over the singular values of T·M·T⁻¹, k = 2^squarings, and its slope."""
    root = flat.reshape(matrices.shape[1:])
    inverse = np.linalg.inv(root)
    moved = root @ matrices @ inverse
    sides, log_scale = np.array([moved @ moved.mT, moved.mT @ moved]), 0.0
    for _ in range(squarings):
        scale = np.abs(sides).max()
        sides, log_scale = sides / scale, 2 * (log_scale + math.log(scale))
        sides[np.abs(sides) < 1e-100] = 0  # subnormal numbers are very slow
        sides = sides @ sides
    left, right = sides.sum(axis=1)
    total = np.trace(left)
    value = (math.log(total) + log_scale) / 2 ** (squarings + 1)
    return value, ((left - right) @ inverse.T / total).ravel()


def steps_to_reach(system: System, certificate: Certificate, epsilon: float) -> int:
    """A time after which every fluid trajectory is within ε of z*, in the Euclidean norm.

    Two states are at most √(2Σγ²) apart. Leaving out a state of a class with n states shrinks a
    distance by at most √n, and the weight distorts it by at most the root of its condition number.
    """
    distance = math.sqrt(2 * sum(share**2 for share in system.shares))
    stretch = float(max(arm.states for arm in system.classes))
    if certificate.weight is not None:
        stretch *= 1.001 * float(np.linalg.cond(np.array(certificate.weight, dtype=float)))
    rounds = math.log(epsilon / (distance * math.sqrt(stretch))) / math.log(certificate.factor)
    return certificate.steps * max(0, math.floor(rounds) + 1)
