"""The fluid limit of a population process: x' = f(x), or in slots x(t + 1) = x(t) + f(x(t))."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.integrate import DOP853, LSODA

from fluid.model.compiled import kernel
from fluid.model.errors import InputError
from fluid.model.limits import MAX_PATH_VALUES, check_size
from fluid.model.linear import Array
from fluid.population.form import Form
from fluid.population.tape import run

HUGE = 1e12  # a path that grows by this factor has blown up
MAX_IMPLICIT = 500  # unknowns, up to which a Jacobian by differences is cheap
MAX_WORK = 2e9  # steps × (unknowns + 2,000)
Slope = Callable[[Array], Array]


class Stalled(InputError):
    """The solver cannot go on, though every state was a possible one."""


def walk(
    form: Form,
    y: Array,
    until: float,
    slope: Slope | None = None,
    tolerance: float = 1e-11,
    begun: float = 0.0,
) -> Iterator[Any]:
    """The solver after each step, which ends early if the path blows up.

    With a `slope`, y has further unknowns after the state. LSODA copes with stiffness.
    """
    size, failed = len(form.variables), list[Array]()
    scale, move = max(1.0, y[:size].max()), slope or form.drift

    def clipped(y: Array) -> Array:
        return np.concatenate([np.maximum(y[:size], 0), y[size:]]) if y[:size].min() < 0 else y

    def change(_: float, y: Array) -> Array:
        if not np.isfinite(found := move(clipped(y))).all():
            failed.append(y[:size].copy())
        return found

    def jacobian(_: float, y: Array) -> Array:
        return np.nan_to_num(form.jacobian(clipped(y)), posinf=0, neginf=0)

    form.check(y[:size], "at the start")
    method = LSODA if slope is None or len(y) <= MAX_IMPLICIT else DOP853
    options = {"rtol": tolerance, "atol": tolerance / 1e3} | ({} if slope else {"jac": jacobian})
    solver, count, earlier = method(change, 0.0, y, until, **options), 0, 0.0
    while solver.status == "running":
        before = solver.y[:size].copy()
        with warnings.catch_warnings(action="ignore"):
            solver.step()
        x, count = solver.y[:size], count + 1
        stuck = solver.status == "failed" or not np.isfinite(solver.y).all()
        if before.max() > 1e3 * scale and (stuck or solver.step_size < 1e-11 * solver.t):
            return
        if count % 3_000 == 0:
            left = (min(until, 1e3 * solver.t) - solver.t) / max(solver.t - earlier, 1e-300)
            stuck, earlier = stuck or (3_000 * left + count) * (len(y) + 2e3) > MAX_WORK, solver.t
            stuck &= until < 1e300 or left > 1e6
        if stuck:
            for state in failed[:1]:
                form.check(state)
            raise _stalled(form, np.maximum(before, 0), begun + solver.t)
        form.check(x)
        yield solver
        if x.max() > HUGE * scale:
            return


def _stalled(form: Form, x: Array, time: float) -> Stalled:
    nudge = 1e-7 * np.sign(form.drift(x))
    jumps = np.abs(form.flows(np.maximum(x + nudge, 0)) - form.flows(np.maximum(x - nudge, 0)))
    steepest = int(np.nan_to_num(jumps, nan=np.inf).argmax())
    return Stalled(
        f"model: the fluid cannot be followed past the time {time:.6g}, at "
        f"{form.state_text(x, steepest)}, where the rate of {form.transitions[steepest].name} "
        "changes fastest; smooth a rate that jumps, or use simulate with until"
    )


@kernel
def _iterated(code: Array, registers: Array, outputs: Array, x: Array, slots: int) -> Array:
    held, found = registers.copy(), np.empty((slots + 1, len(x)))
    for k in range(len(x)):
        found[0, k] = x[k]
    for t in range(slots):
        for k in range(len(x)):
            held[k] = max(found[t, k], 0.0)
        run(code, 0, len(code), held)
        for k in range(len(x)):
            found[t + 1, k] = found[t, k] + held[outputs[k]]
    return found


def iterated(form: Form, x: Array, slots: int) -> Array:
    """In slots, the states at t = 0 to `slots`."""
    size = (slots + 1) * max(len(x), len(form.transitions))
    check_size("slots × transitions", size, MAX_PATH_VALUES, "use fewer slots")
    tape = form.drift
    found = _iterated(tape.code, tape.registers, tape.outputs, np.array(x, dtype=float), slots)
    for t in np.flatnonzero(form.faults(found).any(axis=1))[:1]:
        form.check(found[t], f"in slot {t} of the fluid path")
    return found


def path(form: Form, y: Array, times: Array, slope: Slope | None = None, **more: Any) -> Array:
    """The unknowns at the `times`, which start at 0. If the path blows up, those before that."""
    if form.slotted and slope is None:
        return iterated(form, y, int(times[-1]))[times.astype(int)]
    found = [y]
    for solver in walk(form, y, times[-1], slope, **more) if times[-1] else ():
        if len(due := times[len(found) : np.searchsorted(times, solver.t, "right")]):
            found += list(solver.dense_output()(due).T)
    return np.array(found)


def blow_up(form: Form, x: Array, until: float) -> str:
    """When and where a path that is known to blow up does so."""
    time, last = 0.0, x
    for solver in walk(form, x, until):
        time, last = solver.t, solver.y
    name = form.variables[int(last.argmax())]
    return f"The fluid blows up: {name} passes {last.max():.2g} at the time {time:.6g}."
