"""A two-action Markov arm: the one kind of thing that a class of users can be."""

import re
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fluid.model.accuracy import DOUBLES, Arithmetic
from fluid.model.arrays import (
    rationalised,
    rationalised_laws,
    rationalised_rows,
    transition_matrix,
    vector,
)
from fluid.model.errors import InputError, shown
from fluid.model.limits import EXACT_BITS, EXACT_STATES
from fluid.model.linear import Array, denominator_bits, fractions, is_exact, zeros
from fluid.model.numbers import positive
from fluid.model.rows import Decisions, Rows, rows_of, stacked

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\ud800-\udfff]")


class Tables(NamedTuple):
    """An arm's numbers in one arithmetic. Matrices are [from, to]."""

    passive: Array
    active: Array
    passive_cost: Array
    active_cost: Array

    def under(self, serve: Array) -> tuple[Array, Array]:
        """The matrix and the costs when exactly the states marked in `serve` are served."""
        return (
            np.where(serve[:, None], self.active, self.passive),
            np.where(serve, self.active_cost, self.passive_cost),
        )


class Arm:
    """A class of users who each move by `active` when served and by `passive` otherwise.

    Give `cost` (or `reward`) for both actions, or one of `passive_cost` and `passive_reward` with
    one of `active_cost` and `active_reward`. A reward is a negative cost. Integers, `Fraction`s
    and strings such as "1/3" are exact; any float makes the arm floating-point.
    """

    def __init__(
        self,
        *,
        passive: Any,
        active: Any,
        passive_cost: Any = None,
        active_cost: Any = None,
        cost: Any = None,
        passive_reward: Any = None,
        active_reward: Any = None,
        reward: Any = None,
        name: str | None = None,
        share: Any = None,
    ) -> None:
        self._label(name, share)
        rest, serve = transition_matrix("passive", passive), transition_matrix("active", active)
        if len(rest) != len(serve):
            raise InputError(
                f"active: has {len(serve)} states and passive has {len(rest)}; make them equal"
            )
        self._states = len(rest)
        both = {"cost": cost, "reward": reward}
        self._given = Tables(
            rest,
            serve,
            self._costs({"passive_cost": passive_cost, "passive_reward": passive_reward} | both),
            self._costs({"active_cost": active_cost, "active_reward": active_reward} | both),
        )

    def _label(self, name: str | None, share: Any) -> None:
        if name is not None and not (
            isinstance(name, str) and name.strip() and not _CONTROL.search(name)
        ):
            raise InputError(f"name: must be one line of text in quotes, not {shown(name)}")
        self._name = name
        self._share = None if share is None else positive("share", share)

    def _costs(self, options: dict[str, Any]) -> Array:
        given = [key for key, value in options.items() if value is not None]
        if len(given) != 1:
            found = (
                " and ".join(given) + ": conflict" if given else f"{min(options, key=len)}: missing"
            )
            raise InputError(f"{found}; give exactly one of {', '.join(options)}")
        values = vector(given[0], options[given[0]], self._states)
        return 0 - values if given[0].endswith("reward") else values

    @property
    def name(self) -> str | None:
        return self._name

    @property
    def share(self) -> Fraction | None:
        return self._share

    @property
    def states(self) -> int:
        return self._states

    @property
    def passive(self) -> Array:
        return self._floats.passive

    @property
    def active(self) -> Array:
        return self._floats.active

    @property
    def passive_cost(self) -> Array:
        return self._floats.passive_cost

    @property
    def active_cost(self) -> Array:
        return self._floats.active_cost

    @cached_property
    def exact(self) -> bool:
        """Whether the arm is rational, and small enough for exact analysis."""
        return self._is_rational() and self.states <= EXACT_STATES and self._bits <= EXACT_BITS

    def _is_rational(self) -> bool:
        return all(map(is_exact, self._given))

    @cached_property
    def _bits(self) -> int:
        return self.states * denominator_bits(np.array(self._rationals[:2]), EXACT_BITS)

    @cached_property
    def _floats(self) -> Tables:
        tables = self._build(exact=False)
        for table in tables:
            table.setflags(write=False)
        return tables

    @cached_property
    def _rationals(self) -> Tables:
        return self._build(exact=True)

    def _build(self, exact: bool) -> Tables:
        if not exact:
            return Tables(*(np.asarray(table, dtype=float) for table in self._given))
        return Tables(
            *(
                t if is_exact(t) else rationalised_rows(t) if t.ndim == 2 else rationalised(t)
                for t in self._given
            )
        )

    @cached_property
    def _moves(self) -> dict[bool, Rows]:
        return {}

    def _build_moves(self, exact: bool) -> Rows:
        if not exact:
            return stacked(*map(rows_of, self._floats[:2]))
        return stacked(*(rationalised_laws(rows_of(matrix)) for matrix in self._given[:2]))

    def _build_costs(self) -> Array:
        return np.array([c if is_exact(c) else rationalised(c) for c in self._given[2:]])

    @cached_property
    def _exact_costs(self) -> Array:
        return self._build_costs()

    @cached_property
    def _allowed(self) -> Array:
        return np.ones((2, self.states), dtype=bool)

    def _spec(self) -> dict[str, Any]:
        return {
            key: (fractions(table) if is_exact(table) else table).tolist()
            for key, table in self._given._asdict().items()
        }

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name or ''!r} with {self.states} states>"


def tables(arm: Arm, exact: bool) -> Tables:
    """The arm's numbers. Exact tables of a floating-point arm are within rounding of it."""
    return arm._rationals if exact else arm._floats


def allowed(arm: Arm) -> Array:
    """[action, state]: whether the action may be taken there."""
    return arm._allowed


def decisions(arm: Arm, arithmetic: Arithmetic) -> Decisions:
    """Resting in each state, and then serving in each."""
    exact = arithmetic != DOUBLES
    if exact not in arm._moves:
        arm._moves[exact] = arm._build_moves(exact)
    rows, costs = arm._moves[exact], arm._exact_costs if exact else np.array(arm._floats[2:])
    return Decisions(
        arm.states,
        np.tile(np.arange(arm.states), 2),
        rows._replace(chance=arithmetic.of(rows.chance)),
        arithmetic.of(costs.ravel()),
    )


def solution_bits(arm: Arm) -> int:
    """About how many bits the exact solution of one of the arm's linear systems has."""
    return arm._bits


def arm_spec(arm: Arm) -> dict[str, Any]:
    """The arm's keys in a model file."""
    return arm._spec()


def unit(states: int, state: int, exact: bool) -> Array:
    """The distribution with all its mass at one state."""
    mass = zeros(states, exact)
    mass[state] += 1
    return mass
