"""Derivations and machine-checked proofs for the paper's queue. See docs/proofs.md.

Names are imported on first use, because SymPy and z3 are slow to load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symbolic.formulas.errors import InputError

if TYPE_CHECKING:
    from symbolic.families.family import W, cost, idle, u
    from symbolic.families.letters import C_d, L, R, a, i, n, p, q, rho
    from symbolic.paper.ledger import verify
    from symbolic.prover.interface import derive, prove

_HOMES = {"verify": "paper.ledger", "derive": "prover.interface", "prove": "prover.interface"}
_HOMES |= dict.fromkeys(("u", "cost", "idle", "W"), "families.family")

__all__ = [
    "C_d",
    "InputError",
    "L",
    "R",
    "W",
    "a",
    "cost",
    "derive",
    "i",
    "idle",
    "n",
    "p",
    "prove",
    "q",
    "rho",
    "u",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'symbolic' has no attribute {name!r}")
    if name in _HOMES:
        return getattr(import_module(f"symbolic.{_HOMES[name]}"), name)
    return import_module("sympy").Symbol(name)


def __dir__() -> list[str]:
    return __all__
