"""`pick`."""

from pathlib import Path
from typing import Any

import numpy as np

from epanet_opt.errors import InputError, NoDesignError
from epanet_opt.files import PathLike, check_output
from epanet_opt.problem.design import Design
from epanet_opt.report.results import DesignResult
from epanet_opt.sizing.instants import begin
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.refinement import judge
from epanet_opt.workflow import front_folder
from epanet_opt.workflow.designing import attempt_result, protected_files, saved


def pick(
    folder: PathLike,
    output: PathLike | None = None,
    *,
    member: int | None = None,
    budget: float | None = None,
    min_resilience: float | None = None,
) -> DesignResult:
    """Verify one member of a front in EPANET, and write it to `output`.

    Give a `member`'s number; or a `budget`, for the best design within it; or `min_resilience`, for
    the cheapest that reaches it. With none of them, it is the knee.
    """
    if sum(rule is not None for rule in (member, budget, min_resilience)) > 1:
        raise InputError("Choose by one rule only: a member's number, the knee, a budget or a resilience.")
    study, genomes, manifest = front_folder.load_front(Path(folder))
    own = [Path(folder, name) for name in front_folder.OWN_FILES]
    check_output(output, [*protected_files(study, study.problem), *own, Path(manifest["original"] or own[0])])
    member = _choose(manifest, budget, min_resilience) if member is None else member
    if not 1 <= member <= len(genomes):
        raise InputError(f"The front has no member {member}. Choose from 1 to {len(genomes)}.")
    subproblem, reference = begin(study)
    attempt = judge(subproblem, Outcome(Design(genomes[member - 1].copy()), ""), reference)
    return saved(
        attempt_result(attempt, method=f"member {member} of {folder}", member=member, seed=manifest["seed"]),
        output,
    )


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
