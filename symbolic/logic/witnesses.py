"""Small integer points that spare z3 most of the questions whose answer is "possible".

A point only ever stops a case from being ruled out, so no proof rests on this file.
"""

import operator
import zlib
from collections.abc import Iterable
from functools import cache, lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from symbolic.formulas.symbols import Expr
from symbolic.logic.signs import Sign

POINTS = 2**14
_VALUES = np.array([-1, 0, 0, 1, 1, 2, 2, 3, 3, 4, 5, 7], dtype=np.int32)
_TESTS = {">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


@cache
def _values(unknown: Expr) -> NDArray[np.int32]:
    return np.random.default_rng(zlib.crc32(str(unknown).encode())).choice(_VALUES, POINTS)


@lru_cache(maxsize=10_000)
def _met_at(sign: Sign) -> int:
    """A bit for each point at which a linear condition holds."""
    total = np.zeros(POINTS, dtype=np.int32)
    for term, weight in sign.expr.as_coefficients_dict().items():
        if abs(weight) > 10**6:
            return 0
        total += int(weight) * (1 if term == 1 else _values(term))
    return int.from_bytes(np.packbits(_TESTS[sign.op](total, 0)).tobytes())


def has_small_solution(linear: Iterable[Sign]) -> bool:
    return bool(reduce(operator.and_, map(_met_at, linear), -1))
