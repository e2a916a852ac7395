"""The tables of a design that planning asks for: a row for each loading case, and the works in order."""

from collections import defaultdict
from typing import cast

import numpy as np

from epanet_opt.decisions.study import Study
from epanet_opt.errors import listing
from epanet_opt.language import joined, say
from epanet_opt.problem.limits import instant_name
from epanet_opt.proposers.works.ranking import Ranking
from epanet_opt.results.tables import Table
from epanet_opt.verification.verdict import Verdict, describe

_CASES = {"case": "text", "holds": "text", "critical_node": "text", "pressure": "pressure", "minimum": "pressure"}
_CASES |= {"nodes_short": "number", "limits_broken": "number", "worst": "text", "isolated": "text"}
_WORKS = {"rank": "number", "pipe": "text", "action": "text", "product": "text", "length": "length", "cost": "money"}
_WORKS |= {"total_cost": "money", "shortfall_removed": "length", "shortfall_left": "length"}


def cases_table(study: Study, verdict: Verdict) -> Table:
    network, rows = study.network, []
    for condition, case, moment in zip(study.conditions, verdict.cases, verdict.scored):
        name = instant_name(network, condition.name, moment.time_s) if condition.name else say("normal demand")
        critical = case.critical and describe(study, case.critical)
        lowest = (critical.element, critical.value, critical.bound) if critical else ("", None, None)
        worst = describe(study, case.worst).briefly(network.units) if case.worst else ""
        broken = case.nodes_short, case.limits_broken, worst if case.converged else say("EPANET does not converge")
        isolated = listing((network.node_ids[node] for node in condition.isolated), len(condition.isolated))
        rows.append((name, case.converged and not case.limits_broken, *lowest, *broken, isolated))
    return Table.from_rows(_CASES, rows, shows=say("Each case at its own time"))


def works_table(study: Study, changes: Table, ranking: Ranking) -> Table:
    """A work is the rows of `changes` for one pipe, or for a group that shares a size."""
    menu, names, by_gene = study.menu, study.network.link_ids, defaultdict(list)
    gene_of = {
        names[x]: gene for gene, *pipes in zip(menu.gene.tolist(), menu.pipe, menu.twin) for x in pipes if x >= 0
    }
    for change in changes.records():
        by_gene[gene_of[str(change["pipe"])]].append(change)
    rows, total, before_m = [], 0.0, np.nan
    for rank, work in enumerate(ranking.works, 1):
        parts = by_gene[work.gene]
        words = (joined(", ", dict.fromkeys(cast(str, x[key]) for x in parts)) for key in ("pipe", "action", "product"))
        length_m, cost = (sum(float(x[key] or 0) for x in parts) for key in ("length_m", "cost"))
        if rank == ranking.first_to_choose + 1:
            before_m = ranking.first_shortfall_m
        total += cost
        rows.append((rank, *words, length_m, cost, total, before_m - work.shortfall_m, work.shortfall_m))
        before_m = work.shortfall_m
    return Table.from_rows(_WORKS, rows, totals=("length", "cost"))
