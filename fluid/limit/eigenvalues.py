"""Eigenvalues with certain positions: exact, enclosed, or floating-point with an error bound."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import acb, fmpz, fmpz_poly
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from fluid.limit.jordan import Factor
from fluid.model.accuracy import ROUNDING
from fluid.model.balls import ball_precision
from fluid.model.linear import Array
from fluid.model.result import Result


@dataclass(frozen=True, eq=False)
class Eigenvalue(Result):
    """The eigenvalue lies within `error` of re + im·i, and `exact` holds it if it is rational.

    `polynomial` is its exact irreducible factor. `position` is `inside`, `on` or `outside` the
    unit circle, or `unknown`. Only an exact model has `polynomial` and `jordan_blocks`.
    """

    re: float
    im: float
    multiplicity: int
    exact: Fraction | None
    jordan_blocks: tuple[int, ...] | None
    polynomial: str | None
    error: float
    position: str

    def __complex__(self) -> complex:
        return complex(self.re, self.im)

    def __abs__(self) -> float:
        return abs(complex(self))


class Radius(NamedTuple):
    """The spectral radius with bounds, and whether it is below 1 (None if that is uncertain)."""

    value: float
    low: float
    high: float
    stable: bool | None


def polynomial_text(factor: Factor) -> str:
    terms = []
    for power, coefficient in reversed(list(enumerate(factor))):
        size = [str(abs(fmpz(coefficient)))] if abs(coefficient) != 1 or not power else []
        variable = [f"x^{power}" if power > 1 else "x"] if power else []
        if coefficient:
            terms.append(("- " if coefficient < 0 else "+ ") + "*".join(size + variable))
    return " ".join(terms).removeprefix("+ ")


def roots_of(factor: Factor, multiplicity: int, blocks: tuple[int, ...] | None) -> list[Eigenvalue]:
    """The roots of an irreducible factor, each placed for certain against the unit circle."""
    text = polynomial_text(factor)
    if len(factor) == 2:
        root = Fraction(-factor[0], factor[1])
        position = "inside" if abs(root) < 1 else "on" if abs(root) == 1 else "outside"
        return [Eigenvalue(float(root), 0.0, multiplicity, root, blocks, text, 0.0, position)]
    precision = 64
    while True:
        with ball_precision(precision):
            balls = [ball for ball, _ in fmpz_poly(list(factor)).complex_roots()]
            positions = [_position(ball, balls, factor) for ball in balls]
            if "unknown" not in positions:
                return [
                    Eigenvalue(
                        float(ball.real),
                        float(ball.imag),
                        multiplicity,
                        None,
                        blocks,
                        text,
                        float(ball.rad()) + ROUNDING * float(abs(ball)),
                        position,
                    )
                    for ball, position in zip(balls, positions)
                ]
        precision *= 2


def _position(ball: acb, balls: list[acb], factor: Factor) -> str:
    size = abs(ball)
    if size < 1 or size > 1:
        return "inside" if size < 1 else "outside"
    # Only a palindromic factor has roots on the circle, and its roots come in pairs z, 1/z̄.
    # The balls isolate the roots, so a mirror image that meets only its own ball is the root.
    mirror = 1 / ball.conjugate()
    alone = [other is ball for other in balls if other.overlaps(mirror)] == [True]
    return "on" if factor == factor[::-1] and alone else "unknown"


def exact_radius(values: list[Eigenvalue]) -> Radius:
    return Radius(
        max((1.0 if e.position == "on" else abs(e) for e in values), default=0.0),
        max((abs(e) - e.error for e in values), default=0.0),
        max((abs(e) + e.error for e in values), default=0.0),
        all(e.position == "inside" for e in values),
    )


def floating(block: Array) -> tuple[list[Eigenvalue], Radius]:
    """LAPACK's eigenvalues, with bounds for a perturbation of a few roundings in each entry.

    The true eigenvalues lie in discs of radius n·κ·‖E‖ (κ the condition number of each), and in
    those of Henrici's theorem, which stay finite at a defective eigenvalue. Overlapping discs
    share their eigenvalues, so each error reaches across its cluster.
    """
    size = len(block)
    if not size:
        return [], Radius(0.0, 0.0, 0.0, True)
    noise = 8 * math.sqrt(size) * ROUNDING * max(1.0, float(np.linalg.norm(block)))
    values, left, right = linalg.eig(block, left=True)
    alignment = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), 1e-200)
    departure = max(float(np.linalg.norm(block)), noise)
    henrici = max(size * noise, departure * (size * noise / departure) ** (1 / size))
    ceiling = _power_bound(block, noise)
    errors = np.minimum(
        _reach(values, size * noise / alignment), _reach(values, np.full(size, henrici))
    )
    errors = np.minimum(errors, np.abs(values) + ceiling)
    found = []
    for value, error in zip(values.tolist(), errors.tolist()):
        inside = min(abs(value) + error, ceiling) < 1
        position = "inside" if inside else "outside" if abs(value) - error > 1 else "unknown"
        found.append(Eigenvalue(value.real, value.imag, 1, None, None, None, error, position))
    low = max(0.0, float((np.abs(values) - errors).max()))
    high = min(ceiling, float((np.abs(values) + errors).max()))
    stable = True if high < 1 else False if low > 1 else None
    return found, Radius(min(float(np.abs(values).max()), high), low, high, stable)


def _reach(centres: Array, radii: Array) -> Array:
    """For each disc, the distance to the far side of the cluster of discs that it is in."""
    distance = np.abs(centres[:, None] - centres)
    cluster = connected_components(distance <= radii[:, None] + radii, directed=False)[1]
    return np.where(cluster[:, None] == cluster, distance + radii, 0).max(axis=1)


def _power_bound(block: Array, noise: float) -> float:
    """The least ‖Qˢ‖^(1/s) over s = 1, 2, 4, …, allowing for the error in each power."""
    best, error, power = math.inf, noise, block
    for squarings in range(14):
        norm = float(np.linalg.norm(power))
        best = min(best, (norm + error) ** 0.5**squarings)
        if (
            not max(error, 1e-60) < norm < 1e60
        ):  # beyond these, the next norm would under- or overflow
            break
        power, error = power @ power, error * (2 * norm + error) + len(block) * ROUNDING * norm**2
    return best
