"""Small instances of the paper's model in exact arithmetic, built from the dynamics (1) alone."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mat

Number = Any
State = list[list[Number]]


def gain_and_bias(
    matrix: Sequence[Sequence[Number]], costs: Sequence[Number]
) -> tuple[Number, list]:
    """θ and V of (9) under one policy, with V = 0 in the first state."""
    size = len(costs)
    rows = [[1, *((i == j) - matrix[i][j] for j in range(1, size))] for i in range(size)]
    gain, *bias = fmpq_mat(rows).solve(fmpq_mat(size, 1, list(costs))).entries()
    return gain, [fmpq(0), *bias]


def stationary_law(matrix: Sequence[Sequence[Number]]) -> list[Number]:
    size = len(matrix)
    rows = [[1] * size] + [[matrix[j][i] - (i == j) for j in range(size)] for i in range(1, size)]
    return fmpq_mat(rows).solve(fmpq_mat(size, 1, [1] + [0] * (size - 1))).entries()


def dot(left: Sequence[Number], right: Sequence[Number]) -> Number:
    return sum((x * y for x, y in zip(left, right, strict=True)), fmpq(0))


@dataclass(frozen=True)
class Queue:
    L: int
    R: int
    C_d: int = 3
    a: Number = 1

    @property
    def states(self) -> range:
        return range(self.L + 1)

    @cached_property
    def costs(self) -> list[Number]:
        return [fmpq(level + self.C_d * (level == self.L)) * self.a for level in self.states]

    @cached_property
    def moves(self) -> list[list[list[Number]]]:
        """[served][from][to], by going through the arrivals."""
        table = [[[fmpq(0)] * (self.L + 1) for _ in self.states] for _ in range(2)]
        for served, level, arrivals in product(range(2), self.states, range(self.R)):
            table[served][level][min(level * (1 - served) + arrivals, self.L)] += fmpq(1, self.R)
        return table

    def chain(self, n: int) -> list[list[Number]]:
        return [self.moves[level > n][level] for level in self.states]

    def law(self, n: int) -> list[Number]:
        return _law(self, n)

    def cost(self, n: int) -> Number:
        return dot(self.law(n), self.costs)

    def idle(self, n: int) -> Number:
        return sum(self.law(n)[: n + 1], fmpq(0))

    @cached_property
    def index(self) -> list[Number]:
        return [
            (self.cost(n) - self.cost(n - 1)) / (self.idle(n) - self.idle(n - 1))
            for n in self.states
        ]

    def threshold(self, price: Number, strict: bool = False) -> int:
        """(28), or with `strict` (29). It is −1 where no index is that low."""
        return sum(w < price or (w == price and not strict) for w in self.index) - 1

    def bellman(self, price: Number) -> tuple[Number, list[Number]]:
        n = self.threshold(price)
        return gain_and_bias(self.chain(n), [c + price * (q > n) for q, c in enumerate(self.costs)])


@cache
def _law(queue: Queue, n: int) -> list[Number]:
    return stationary_law(queue.chain(n))


class Optimum(NamedTuple):
    """Proposition 8: the class m, the thresholds l, w*, θ* and z*."""

    m: int
    l: list[int]
    price: Number
    theta: Number
    z: State


@dataclass(frozen=True)
class System:
    queues: tuple[Queue, ...]
    shares: tuple[Number, ...]
    alpha: Number

    def activity(self, thresholds: Sequence[int]) -> Number:
        return dot(self.shares, [1 - q.idle(n) for q, n in zip(self.queues, thresholds)])

    def cost(self, thresholds: Sequence[int]) -> Number:
        return dot(self.shares, [q.cost(n) for q, n in zip(self.queues, thresholds)])

    def cells(self) -> list[tuple[int, int]]:
        """By falling index. Ties go in class order, then from the higher state."""
        every = [(k, i) for k, queue in enumerate(self.queues) for i in queue.states]
        return sorted(every, key=lambda c: (-self.queues[c[0]].index[c[1]], c[0], -c[1]))

    @cached_property
    def optimum(self) -> Optimum | None:
        """The solution in the form of Proposition 8, if there is one."""
        for m, state in self.cells():
            price = self.queues[m].index[state]
            l = [queue.threshold(price) for queue in self.queues]
            fewer, more = self.activity(l), self.activity([n - (k == m) for k, n in enumerate(l)])
            if fewer < self.alpha <= more:
                theta = (more - self.alpha) / (more - fewer)
                laws = [queue.law(n) for queue, n in zip(self.queues, l)]
                lower = self.queues[m].law(state - 1)
                laws[m] = [theta * x + (1 - theta) * y for x, y in zip(laws[m], lower)]
                z = [[share * x for x in law] for share, law in zip(self.shares, laws)]
                return Optimum(m, l, price, theta, z)
        return None

    def mass_above(self, z: State, price: Number) -> Number:
        return sum(z[k][i] for k, i in self.cells() if self.queues[k].index[i] > price)

    def in_region(self, z: State) -> bool:
        """Whether z is in the region of Section VII."""
        assert self.optimum
        above = self.mass_above(z, self.optimum.price)
        return above < self.alpha <= above + z[self.optimum.m][self.optimum.l[self.optimum.m]]

    def step(self, z: State) -> State:
        """(33) to (35)."""
        left, following = self.alpha, [[fmpq(0)] * len(row) for row in z]
        for k, i in self.cells():
            served = min(z[k][i], left)
            left -= served
            for j, (rest, serve) in enumerate(zip(*(m[i] for m in self.queues[k].moves))):
                following[k][j] += (z[k][i] - served) * rest + served * serve
        return following

    def near_optimum(self, rng: random.Random) -> State:
        """A random state, moved toward z* until it is in the region."""
        assert self.optimum
        weights = [[rng.randint(1, 20) for _ in queue.states] for queue in self.queues]
        z = [[share * fmpq(x, sum(row)) for x in row] for share, row in zip(self.shares, weights)]
        while not self.in_region(z):
            z = [[(x + y) / 2 for x, y in zip(*rows)] for rows in zip(z, self.optimum.z)]
        return z


def scenario(*ranges: int, alpha: Number = None) -> System:
    """A system with the settings of Section IX."""
    queues = tuple(Queue(10, R, 3, fmpq(20, R - 1)) for R in ranges)
    return System(queues, (fmpq(1, len(ranges)),) * len(ranges), alpha or fmpq(1, 2))


def after_service(
    queues: tuple[Queue, ...], levels: tuple[int, ...], channels: int
) -> tuple[int, ...]:
    """Each user's queue once Whittle's policy has served `channels` of them."""
    ranked = sorted(range(len(levels)), key=lambda user: -queues[user].index[levels[user]])
    return tuple(0 if user in ranked[:channels] else level for user, level in enumerate(levels))


def both_sides_of_47(queues: tuple[Queue, ...]) -> tuple[Number, Number]:
    """With one channel: the long-run cost per user, and Σ a_k E[Z(∞)] d(i)."""
    joint = list(product(*(queue.states for queue in queues)))
    starts = (after_service(queues, levels, 1) for levels in joint)
    chain = [
        [math.prod(q.moves[0][x][y] for q, x, y in zip(queues, left, to)) for to in joint]
        for left in starts
    ]
    costs = [sum(q.costs[x] for q, x in zip(queues, levels)) / len(queues) for levels in joint]
    return gain_and_bias(chain, costs)[0], dot(stationary_law(chain), costs)
