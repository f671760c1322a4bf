"""Policies by name, or from a user's own order of cells."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from fluid.control.optimum import lp_priority
from fluid.control.priority import Policy, ranked, whittle_policy
from fluid.files.order import OWN, own_order
from fluid.model.arm import tables
from fluid.model.errors import InputError, choice, within
from fluid.model.linear import fractions
from fluid.model.system import System, allowed_cells, checked

POLICIES = ("whittle", "max-weight", "fair", "lp-priority", "random")
PolicyLike = str | os.PathLike[str] | Iterable[Any]  # a name, an order of cells, or its file


def policy_name(policy: Any, extra: tuple[str, ...] = ()) -> str:
    """The name of a policy, or `order` for a list of cells, `order:…` text or a file."""
    if not isinstance(policy, str) or policy.lower().startswith(OWN):
        return "order"
    try:
        return choice("policy", policy, POLICIES + extra)
    except InputError as error:
        if os.path.isfile(policy):
            return "order"
        raise InputError(f"{error}, order:CLASS:STATE,… or a file of cells") from None


def resolve(system: System, policy: Any) -> Policy:
    """The order of a policy that looks only at the current counts."""
    checked(system)
    name = policy_name(policy)
    if name == "whittle":
        return whittle_policy(system)
    if name == "max-weight":
        costs = np.concatenate([tables(arm, system.exact).passive_cost for arm in system.classes])
        scores = fractions(costs) if system.exact else costs
        return ranked(system, name, scores.tolist(), system.exact)
    if name == "lp-priority":
        return lp_priority(system)
    if name == "random":
        if not allowed_cells(system).all():
            raise InputError("policy: random would take forbidden actions, at an infinite cost")
        return Policy(name, None)
    if name == "fair":
        raise InputError(
            "policy: fair depends on each user's history, so it has no map on counts; "
            "use it with simulate"
        )
    with within("policy"):
        return Policy("order", own_order(system, policy))
