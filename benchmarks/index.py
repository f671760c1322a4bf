"""Whittle's index of dense random arms, beside markovianbandit. Both test indexability."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import fluid
from benchmarks.measuring import Finding, fastest, peak_bytes


def dense_arm(states: int) -> fluid.Arm:
    rng = np.random.default_rng(states)
    passive, active = rng.dirichlet(np.ones(states), (2, states))
    rest, serve = rng.random((2, states))
    return fluid.Arm(passive=passive, active=active, passive_cost=rest, active_cost=serve)


def ours(source: fluid.Arm) -> np.ndarray | None:
    """From the arrays, so that checking and copying them is counted."""
    keys = ("passive", "active", "passive_cost", "active_cost")
    return fluid.whittle_index(fluid.Arm(**{key: getattr(source, key) for key in keys})).values


def theirs(arm: fluid.Arm) -> np.ndarray:
    """The peer's computation alone, without building its model object."""
    with np.errstate():  # it changes NumPy's error settings as it is imported
        from markovianbandit.whittle_computation import compute_whittle_indices

        rewards = -arm.passive_cost, -arm.active_cost
        return compute_whittle_indices(arm.passive, arm.active, *rewards, check_indexability=True)[
            1
        ]


def run() -> Iterator[Finding]:
    difference = 0.0
    for states in (4, 8, 16, 32, 64, 128, 256, 512, 1_000, 2_000):
        arm = dense_arm(states)
        difference = max(difference, np.abs(ours(arm) - theirs(arm)).max())
        rounds = 200 if states < 100 else 5
        slow, fast = fastest(partial(theirs, arm), partial(ours, arm), rounds=rounds)
        detail = f"{1e3 * fast:.3g} against {1e3 * slow:.4g} ms"
        target = 5 if states == 2_000 else 1
        yield Finding(f"n = {states}: over markovianbandit", slow / fast, target, detail=detail)
    yield Finding("largest difference between the two", difference, most=1e-8)
    matrices = peak_bytes(partial(ours, arm)) / arm.passive.nbytes
    yield Finding("n = 2000: peak memory in n × n matrices", matrices, most=6)
    system = np.eye(states) - 0.9 * arm.active
    solve, product, fast = fastest(
        partial(np.linalg.solve, system, arm.passive),
        partial(np.matmul, system, arm.passive),
        partial(ours, arm),
    )
    yield Finding("n = 2000: time over one solve and one product", fast / (solve + product))
