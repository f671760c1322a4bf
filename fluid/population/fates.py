"""Where a fluid path ends up: at rest, on a cycle, or far away."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from fluid.limit.orbits import MAX_PERIOD, periods
from fluid.model.errors import InputError
from fluid.model.linear import Array
from fluid.population.form import Form
from fluid.population.paths import HUGE, iterated, path, walk

ROUND = 1_500  # steps of the solver between looks for a cycle
PHASES = 256
NEUTRAL = 1e-4  # how near to 1 a multiplier found by differences cannot be told from it


class Cycle(NamedTuple):
    """`points` are evenly spaced in time. `multiplier` is what one turn does to a distance."""

    period: float
    points: Array
    multiplier: float

    @property
    def size(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    def distance(self, x: Array) -> float:
        return float(np.abs(self.points - x).max(axis=1).min())


class Fate(NamedTuple):
    """`kind` is `point`, `cycle`, `unbounded` or `unsettled`. `states` are those at the `times`."""

    kind: str
    times: Array
    states: Array
    cycle: Cycle | None = None

    def settled(self, share: float) -> float:
        """The time from which the path is within a share of its largest distance from its end."""
        if self.kind == "cycle" and self.cycle and self.cycle.multiplier < 1 - NEUTRAL:
            turns = math.log(min(1, 20 * share)) / math.log(max(self.cycle.multiplier, 1e-9))
            return float(self.times[-1] + turns * self.cycle.period)
        if self.kind != "point":
            return math.inf
        left = np.abs(self.states - self.states[-1]).max(axis=1)
        far = np.flatnonzero(left > max(share * left.max(), 1e-10))
        return float(self.times[far[-1] + 1]) if len(far) else 0.0


def fate(
    form: Form, x: Array, known: Sequence[Cycle] = (), rounds: int = 40, home: Array | None = None
) -> Fate:
    """A path that comes near a `known` cycle, or the stable point `home`, is taken to end there."""
    if form.slotted:
        return _in_slots(form, x, rounds)
    times, states, scale = [0.0], [x], max(1.0, x.max())
    speed = max(np.abs(np.nan_to_num(form.jacobian(x), posinf=0)).max(), form.sizes.min())

    def ended(kind: str, cycle: Cycle | None = None) -> Fate:
        return Fate(kind, np.array(times), np.array(states), cycle)

    form.check(x, "at the start")
    for _ in range(rounds):
        begun, first = times[-1], len(times)
        if not form.drift(states[-1]).any():
            return ended("point")
        steps = walk(form, states[-1], 1e300, None, 1e-10 if home is None else 1e-7, begun)
        for count, solver in enumerate(islice(steps, ROUND)):
            times.append(begun + solver.t)
            states.append(y := solver.y.copy())
            if y.max() > HUGE * scale:
                break
            if home is not None and np.abs(y - home).max() < 1e-5 * scale:
                return ended("point")
            if count % 5 == 0 and times[-1] * speed > 10:
                still = np.maximum(1e-12 * scale / times[-1], 1e-13 * form.gross(y))
                if (np.abs(form.drift(y)) <= still).all():
                    return ended("point")
        if len(times) < first + ROUND:
            return ended("unbounded" if states[-1].max() > 1e3 * scale else "point")
        if np.ptp(states[first:], axis=0).max() < 1e-8 * scale:
            return ended("point")
        near = (cycle for cycle in known if cycle.distance(states[-1]) < 0.02 * cycle.size)
        recent = np.array(times[-4 * ROUND :]), np.array(states[-4 * ROUND :])
        if cycle := next(near, None) or _cycle_near(form, *recent):
            return ended("cycle", cycle)
    return ended("unsettled")


def _cycle_near(form: Form, times: Array, states: Array) -> Cycle | None:
    """The cycle that Newton's method finds from the last near return to the last state."""
    x = states[-1]
    heights = (states - x) @ form.drift(x)
    for k in np.flatnonzero((heights[:-2] < 0) & (heights[1:-1] >= 0))[::-1][:8]:
        part, size = heights[k] / (heights[k] - heights[k + 1]), np.ptp(states[k:], axis=0).max()
        if np.abs(states[k] + part * (states[k + 1] - states[k]) - x).max() < 0.02 * size:
            try:
                return _shot(form, x, times[-1] - np.interp(part, (0, 1), times[k : k + 2]), size)
            except (InputError, np.linalg.LinAlgError):  # a trial left the possible states
                return None
    return None


def _shot(form: Form, guess: Array, period: float, size: float) -> Cycle | None:
    (kept, lift, _), x = form.space, guess

    def turned(x: Array) -> Array:
        return path(form, x, np.array([0, period]), tolerance=1e-12)[-1]

    for _ in range(6):
        after, velocity, nudge = turned(x), form.drift(x)[kept], 1e-6 * size
        turn = np.array([(turned(x + nudge * way) - after)[kept] for way in lift.T]).T / nudge
        if np.abs(after - x).max() < 1e-8 * size:
            across = np.eye(len(kept)) - np.outer(velocity, velocity) / (velocity @ velocity)
            multiplier = float(np.abs(np.linalg.eigvals(across @ turn)).max())
            points = path(form, x, np.linspace(0, period, PHASES + 1))[:-1]
            return Cycle(float(period), points, multiplier) if multiplier < 1 + NEUTRAL else None
        matrix = np.block(
            [
                [turn - np.eye(len(kept)), form.drift(after)[kept, None] * period],
                [velocity * period, 0],
            ]
        )
        step = np.linalg.lstsq(matrix, np.append((x - after)[kept], 0), rcond=1e-7)[0]
        x, period = x + lift @ step[:-1], period * (1 + step[-1])
        if np.abs(x - guess).max() > 0.05 * size or abs(step[-1]) > 0.2:
            return None
    return None


def _in_slots(form: Form, x: Array, rounds: int) -> Fate:
    states, most = x[None], 20_000 * rounds // max(4, len(form.transitions)) * 4
    while len(states) < most:
        states = np.vstack([states, iterated(form, states[-1], max(len(states), 256))[1:]])
        times = np.arange(float(len(states)))
        if period := int(periods(states[-MAX_PERIOD - 1 :, None])[0]):
            if np.ptp(points := states[-period:], axis=0).max() < 1e-7:
                return Fate("point", times, states)
            kept, turn, _ = form.space
            for point in points:
                turn = turn + form.jacobian(point) @ turn
            multiplier = float(np.abs(np.linalg.eigvals(np.nan_to_num(turn[kept]))).max())
            return Fate("cycle", times, states, Cycle(period, points, multiplier))
    return Fate("unsettled", np.arange(float(len(states))), states)
