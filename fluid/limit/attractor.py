"""Whether every fluid trajectory reaches z*, which is what Assumption 1 takes on trust."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluid.control.optimum import optimum, rest_point
from fluid.control.policy import PolicyLike, resolve
from fluid.control.priority import Policy
from fluid.limit.checker import check
from fluid.limit.contraction import MAX_DIMENSION, Certificate, proposals, steps_to_reach
from fluid.limit.linearisation import shortfall
from fluid.limit.orbits import Orbit, confirmed, limit_orbits, spread_starts
from fluid.limit.spectrum import check_dimension
from fluid.limit.theorem import by_theorem, steps_by_theorem
from fluid.model.linear import Array
from fluid.model.numbers import Number, proportion, whole
from fluid.model.result import NOT_IN_JSON, Result
from fluid.model.system import System, by_class

STARTS = 64
CHEAP_DIMENSION = 40  # up to which a sharper norm than the theorem's is looked for


@dataclass(frozen=True, eq=False)
class Evidence(Result):
    """What trajectories from many starts did. It proves nothing about other starts."""

    starts: int
    steps: int
    reached_fixed_point: int
    unsettled: int
    seed: int


@dataclass(frozen=True, eq=False)
class Attractor(Result):
    """`verdict` is `global` (with a `certificate`), `cycle`, `several` or `unknown`."""

    verdict: str
    certificate: Certificate | None
    epsilon: float
    steps_to_epsilon: int | None
    period: int | None
    cycle_cost: float | None
    attractors: tuple[Orbit, ...]
    evidence: Evidence | None
    fixed_point_cost: float
    bound: float
    policy: str
    exact: bool
    notes: tuple[str, ...]
    fixed_point: tuple[Array, ...] = field(repr=False)
    system: System = field(repr=False, metadata=NOT_IN_JSON)
    order: Any = field(repr=False, metadata=NOT_IN_JSON)


def attractor(
    system: System, policy: PolicyLike = "whittle", *, epsilon: Number = 1e-6, seed: Number = 0
) -> Attractor:
    """Look for a certificate of global attraction, and failing that for cycles or rivals to z*."""
    order = resolve(system, policy)
    radius, seed = float(proportion("epsilon", epsilon)), whole("seed", seed, 0)
    certificate, reach = _certified(system, order, radius)
    point = rest_point(system, order)
    verdict, orbits, evidence, notes = "global", list[Orbit](), None, []
    if certificate is None:
        orbits, unsettled, steps = limit_orbits(system, order, spread_starts(system, STARTS, seed))
        z_star = point.mass.astype(float)
        home = sum(o.starts for o in orbits if np.abs(np.hstack(o.points) - z_star).max() < 1e-6)
        evidence = Evidence(STARTS, steps, home, unsettled, seed)
        orbits = [o for o in orbits if o.stability != "unstable"]
        missed = None if home else confirmed(system, order, z_star[None], 0)
        if missed and missed.stability == "stable":  # its basin was too small for any start
            orbits.append(missed)
        cycles = len(orbits) == 1 and orbits[0].period > 1
        verdict = "several" if len(orbits) > 1 else "cycle" if cycles else "unknown"
        if len(z_star) - len(system.classes) > MAX_DIMENSION:
            notes.append(f"No certificate is sought where Q has over {MAX_DIMENSION} rows.")
        if any(o.stability == "neutral" for o in orbits):
            notes.append(
                "A neutral orbit neither attracts nor repels its neighbours: "
                "where a trajectory ends depends on where it starts."
            )
    elif not system.exact:
        notes.append(
            "The model is floating-point. The certificate is exact for rational matrices within "
            "rounding of it."
        )
    return Attractor(
        verdict=verdict,
        certificate=certificate,
        epsilon=radius,
        steps_to_epsilon=reach,
        period=orbits[0].period if verdict == "cycle" else None,
        cycle_cost=orbits[0].cost if verdict == "cycle" else None,
        attractors=tuple(orbits),
        evidence=evidence,
        fixed_point_cost=float(point.cost),
        bound=float(optimum(system).point.cost),
        policy=order.name,
        exact=system.exact and all(o.exact for o in orbits),
        notes=(*notes, *shortfall(system, order, point)),
        fixed_point=by_class(system, point.mass.astype(float)),
        system=system,
        order=order,
    )


def _certified(
    system: System, policy: Policy, epsilon: float
) -> tuple[Certificate | None, int | None]:
    """A certificate that `check` accepts, and the steps to come within ε that it proves."""
    theorem = by_theorem(system, policy)
    if theorem is not None and check(theorem).valid:
        cheap = sum(arm.states - 1 for arm in system.classes) <= CHEAP_DIMENSION
        plain = next(proposals(system, policy, quick=True), None) if cheap else None
        reach = steps_by_theorem(theorem, epsilon)
        if plain is None or plain.factor >= theorem.factor or not check(plain).valid:
            return theorem, reach
        return plain, min(reach, steps_to_reach(system, plain, epsilon))
    check_dimension(system)
    found = next((each for each in proposals(system, policy) if check(each).valid), None)
    return found, None if found is None else steps_to_reach(system, found, epsilon)
