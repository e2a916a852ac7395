"""The rules on a design as a whole, judged on the written file."""

from collections.abc import Iterator

import numpy as np

from epanet_opt.evaluation.violation import Violation
from epanet_opt.network import Network, Status
from epanet_opt.problem.added import later_segments
from epanet_opt.problem.study import Study, is_changed
from epanet_opt.units import PLACEHOLDER_DIAMETER_M
from epanet_opt.verification.verdict import Verdict


def broken_rules(study: Study, verdict: Verdict, original: Network | None) -> Iterator[Violation]:
    most = study.problem.max_works
    if most is not None and original and (works := count_works(original, verdict.written.network)) > most:
        yield Violation("max_works", "", "", works, most)


def count_works(original: Network, network: Network) -> int:
    """Count the pipes that differ from the original's, or are new. The segments of a pipe are one."""
    whole = np.arange(network.n_pipes)
    for pipe, name in enumerate(network.pipe_ids):
        whole[[x for x in later_segments(network, name) if network.link_ids[x] not in original.link_index]] = pipe
    there = np.array([original.link_index.get(network.link_ids[pipe], -1) for pipe in whole])
    there[there >= original.n_pipes] = -1
    was_m, is_m = (np.where(x.diameter_m < PLACEHOLDER_DIAMETER_M, 0.0, x.diameter_m) for x in (original, network))
    was_m = np.append(was_m, 0.0)[there]
    was_closed, is_closed = original.status[there] == Status.CLOSED, network.status[: network.n_pipes] == Status.CLOSED
    differs = is_changed(was_m, original.roughness[there], is_m, network.roughness)
    return len(np.unique(whole[differs | ((was_closed != is_closed) & (is_m > 0))]))
