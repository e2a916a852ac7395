"""Choosing one member of a stored front."""

from typing import Any

import numpy as np

from epanet_opt.errors import InputError, NoDesignError


def choose_member(
    manifest: dict[str, Any], member: int | None, budget: float | None, min_resilience: float | None
) -> int:
    if sum(rule is not None for rule in (member, budget, min_resilience)) > 1:
        raise InputError("Choose by one rule only: a member's number, the knee, a budget or a resilience.")
    count = len(manifest["members"]["cost"])
    if member is not None and not 1 <= member <= count:
        raise InputError(f"The front has no member {member}. Choose from 1 to {count}.")
    return member or _choose(manifest, budget, min_resilience)


def _choose(manifest: dict[str, Any], budget: float | None, min_resilience: float | None) -> int:
    members = manifest["members"]
    cost, number = np.array(members["cost"]), np.arange(1, len(members["cost"]) + 1)
    if budget is not None:
        if not (within := cost <= budget * (1 + 1e-12)).any():
            raise NoDesignError(f"No member costs {budget:,.2f} or less. The cheapest costs {cost.min():,.2f}.")
        name = next(name for name in manifest["objectives"] if name != "cost")
        merit = np.array(members[name]) * manifest["weights"][manifest["objectives"].index(name)]
        return int(number[within][np.lexsort((cost[within], -merit[within]))[0]])
    if min_resilience is not None:
        resilience = np.array(members.get("resilience") or members.get("todini") or ())
        if not len(resilience):
            raise InputError("Resilience was not an objective of this front. Choose by number or by budget.")
        if not (enough := resilience >= min_resilience).any():
            raise NoDesignError(
                f"No member reaches a resilience of {min_resilience}. The highest is {resilience.max():.4f}."
            )
        return int(number[enough][cost[enough].argmin()])
    return int(manifest["knee"])
