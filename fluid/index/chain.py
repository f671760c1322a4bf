"""Long-run behaviour of one finite Markov chain, which may be periodic or have several classes."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fluid.model.linear import Array, identity, is_exact, product, solve, zeros


def recurrent_classes(matrix: Array) -> list[Array]:
    """The closed communicating classes, each as an array of states."""
    graph = csr_array(matrix != 0)
    count, label = connected_components(graph, connection="strong")
    source, target = graph.nonzero()
    closed = np.ones(count, dtype=bool)
    closed[label[source[label[source] != label[target]]]] = False
    return sorted((np.flatnonzero(label == c) for c in np.flatnonzero(closed)), key=min)


def stationary_laws(matrix: Array) -> list[Array]:
    """The solutions of the balance equations (13), one on each recurrent class."""
    exact, laws = is_exact(matrix), []
    for states in recurrent_classes(matrix):
        balance = identity(len(states), exact) - matrix[np.ix_(states, states)].T
        total = zeros(len(states), exact)
        balance[-1] = total + 1
        total[-1] += 1
        law = zeros(len(matrix), exact)
        law[states] = solve(balance, total)
        laws.append(law if exact else np.maximum(law, 0))
    return laws


class PoissonEquation:
    """gain + (I − P)·bias = cost, with a gain that P leaves unchanged."""

    def __init__(self, matrix: Array) -> None:
        exact, size = is_exact(matrix), len(matrix)
        classes = recurrent_classes(matrix)
        self.multichain = len(classes) > 1
        self._anchors = [int(states[0]) for states in classes]
        self._system = identity(size, exact) - matrix
        # The chance of ending in each class. Its column stands in for the anchor's, whose bias
        # is fixed at 0, so that the unknown in the anchor's place is the gain of the class.
        self._ending = zeros((size, len(classes)), exact)
        for number, states in enumerate(classes):
            self._ending[states if self.multichain else slice(None), number] += 1
        transient = np.setdiff1d(np.arange(size), np.concatenate(classes))
        if self.multichain and len(transient):
            self._ending[transient] = solve(
                self._system[np.ix_(transient, transient)], product(matrix[transient], self._ending)
            )
        self._system[:, self._anchors] = self._ending

    def anchored(self, cost: Array) -> tuple[Array, Array]:
        """The gain, and the bias that is 0 at the first state of each recurrent class."""
        bias = solve(self._system, cost)
        gain = product(self._ending, bias[self._anchors])
        bias[self._anchors] *= 0
        return gain, bias

    def solve(self, cost: Array) -> tuple[Array, Array]:
        """The gain, and the bias with long-run mean 0 (up to a constant, for a single class)."""
        gain, bias = self.anchored(cost)
        return gain, bias - self.anchored(bias)[0] if self.multichain else bias
