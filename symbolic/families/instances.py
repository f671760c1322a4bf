"""Bellman's equation of one arm with numbers in it, in exact arithmetic."""

from fractions import Fraction

from symbolic.formulas.arms import Tables, margins


def _gains(tables: Tables, served: set[int], discount: Fraction, price: Fraction) -> list[Fraction]:
    _, saved, work = margins(tables, served, discount, Fraction(1))
    return [f - price * g for f, g in zip(saved, work)]


def threshold_fails(tables: Tables, threshold: int, price: Fraction) -> int | None:
    """A state in which the other action is strictly better than the threshold's."""
    served = set(range(threshold + 1, len(tables.costs[0])))
    gains = _gains(tables, served, Fraction(1), price)
    return next((q for q, gain in enumerate(gains) if gain and (gain > 0) != (q in served)), None)


def served_again(
    tables: Tables, discount: Fraction, prices: list[Fraction]
) -> tuple[int, Fraction, Fraction] | None:
    """A state that must rest at one price and be served at a higher, between the given prices."""
    ends = sorted(set(prices))
    served, rests_at = set(range(len(tables.costs[0]))), dict[int, Fraction]()
    for price in [*((x + y) / 2 for x, y in zip(ends, ends[1:])), ends[-1] + 1]:
        while True:  # policy iteration
            gains = _gains(tables, served, discount, price)
            better = {q for q, gain in enumerate(gains) if gain > 0 or (not gain and q in served)}
            if better == served:
                break
            served = better
        for q, gain in enumerate(gains):
            if gain > 0 and q in rests_at:
                return q, rests_at[q], price
            if gain < 0:
                rests_at.setdefault(q, price)
    return None
