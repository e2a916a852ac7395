"""The works of a design in an order for building: at each step, the one that buys most for its cost."""

from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.network import Status
from epanet_opt.network.graph import cut_off, feed_tree
from epanet_opt.proposers.instants import begin
from epanet_opt.proposers.linear.options import sizes_of
from epanet_opt.proposers.works.appraisal import Appraised, Appraiser
from epanet_opt.search.work import WORK_PER_SECOND, simulation_work
from epanet_opt.verification.judging import Judged

#: About the seconds for choosing the order, and for the shortfall after each work. With more works than fit, several
#: are chosen at a time, and the shortfall is given only after every so many.
_ORDERING_S, _MEASURING_S = 0.4, 1.5
#: A firm limit that is missed by less than this on our solver does not decide the order.
_DOUBT_M = 0.01


@dataclass(frozen=True)
class RankedWork:
    gene: int
    #: The shortfall once it and all before it are built; NaN where that was not worked out.
    shortfall_m: float


@dataclass(frozen=True)
class Ranking:
    #: How many works come first because they cannot be put off; and the shortfall with those alone.
    first_to_choose: int
    first_shortfall_m: float
    works: tuple[RankedWork, ...]


def rank_works(judged: Judged) -> Ranking | None:
    """Return None for a design with no work that could be left undone, such as a new network."""
    study, design = judged.study, judged.design
    genes, nothing = np.arange(study.menu.n_genes), study.least_works
    can_wait = (study.works_by_gene[genes, nothing] == 0) & (study.menu.gene_cost[genes, nothing] == 0)
    is_work = study.works_by_gene[genes, design.choices] > 0
    is_work[study.menu.gene[list(design.segments)]] = True
    if not (is_work & can_wait).any():
        return None
    subproblem, reference = begin(study.accepting_shortfall().without_rules())
    appraiser = Appraiser(RunLimits.of(replace(subproblem, lift_m=design.lift_m), reference))
    stages = _Stages(
        appraiser.with_cases_of(np.array([np.where(can_wait, nothing, design.choices), design.choices])), judged
    )
    order = [
        *stages.outwards(np.flatnonzero(is_work & ~can_wait)),
        *stages.by_merit(np.flatnonzero(is_work & can_wait), ~can_wait),
    ]
    first = int((is_work & ~can_wait).sum())
    shortfall_m = stages.shortfalls_m(order, first)
    return Ranking(first, float(shortfall_m[first]), tuple(map(RankedWork, order, shortfall_m[1:].tolist())))


class _Stages:
    """A stage says by gene whether its work is built."""

    def __init__(self, appraiser: Appraiser, judged: Judged) -> None:
        self._appraiser, self._study, design = appraiser, appraiser.study, judged.design
        study, menu = appraiser.study, appraiser.study.menu
        self._before, self._after = study.sizes(study.least_works), sizes_of(appraiser.steady, design)
        self._cost = menu.gene_cost[np.arange(menu.n_genes), design.choices].clip(min=1e-9)
        self._gene_of = np.zeros(study.network.n_pipes, dtype=int)
        self._gene_of[menu.pipe], self._gene_of[menu.twin[menu.twin != NO_TWIN]] = (
            menu.gene,
            menu.gene[menu.twin != NO_TWIN],
        )

    def _sizes(self, stages: Bools) -> tuple[Floats, Floats, Floats]:
        diameter_m, roughness = (np.where(stages[:, self._gene_of], b, a) for a, b in zip(self._before, self._after))
        return diameter_m, roughness, np.zeros(len(stages))

    def _is_dry(self, stage: Bools) -> Bools:
        network = self._study.network
        usable = network.status != Status.CLOSED
        usable[np.union1d(self._study.waiting_pipes, self._study.switched_links)] = True
        usable[: network.n_pipes] &= self._sizes(stage[None])[0][0] > 0
        return cut_off(network, usable)

    def outwards(self, genes: Ints) -> list[int]:
        network, menu = self._study.network, self._study.menu
        distance_m, pipes = feed_tree(network).distance, menu.pipe[menu.first_site[genes]]
        nearer_m = np.minimum(distance_m[network.start_node[pipes]], distance_m[network.end_node[pipes]])
        return list(genes[np.argsort(nearer_m, kind="stable")].tolist())

    def by_merit(self, genes: Ints, built: Bools) -> list[int]:
        """A new pipe waits until water can reach it."""
        network, menu, order = self._study.network, self._study.menu, list[int]()
        rounds = _ORDERING_S * WORK_PER_SECOND / (self._work(len(self._appraiser.subproblem.instants)) * len(genes))
        at_a_time, waiting, built = (
            int(np.ceil(len(genes) / max(rounds, 1))),
            np.array(self.outwards(genes)),
            built.copy(),
        )
        while len(waiting):
            pipes, is_dry = menu.pipe[menu.first_site[waiting]], self._is_dry(built)
            is_ready = ~(is_dry[network.start_node[pipes]] & is_dry[network.end_node[pipes]])
            ready = waiting[is_ready] if is_ready.any() else waiting
            stages = np.vstack([built, built | (ready[:, None] == np.arange(len(built)))])
            seen = Appraised.of(stages, self._appraiser.evaluator.score(*self._sizes(stages)))
            missed_m = replace(seen, violation=(seen.violation - _DOUBT_M).clip(min=0)).missed_m
            taken = ready[
                np.argsort((missed_m[1:] - missed_m[0]).round(4) / self._cost[ready], kind="stable")[:at_a_time]
            ]
            order, waiting, built[taken] = order + taken.tolist(), waiting[~np.isin(waiting, taken)], True
        return order

    def _work(self, instants: int) -> int:
        network = self._study.network
        return simulation_work(network, instants) if self._study.has_duration else network.n_links * instants

    def shortfalls_m(self, order: list[int], first: int) -> Floats:
        """Return the shortfall before any work and after each, from the stage `first` on."""
        study, network, found = self._study, self._study.network, np.full(len(order) + 1, np.nan)
        most = max(int(_MEASURING_S * WORK_PER_SECOND / self._work(len(study.conditions))), 2)
        counts = np.unique(np.linspace(first, len(order), min(most, len(found))).round().astype(int))
        place = np.full(study.menu.n_genes, -1)
        place[order] = np.arange(len(order))
        stages = place < counts[:, None]
        short_m = self._appraiser.screen.score(*self._sizes(stages)).short_m.copy()
        least_m = (study.conditions[0].stated.min_head_m - network.elevation_m[: network.n_junctions]).clip(min=0)
        for row, stage in zip(short_m, stages) if len(study.removable_pipes) else ():
            np.copyto(row, least_m, where=self._is_dry(stage)[: network.n_junctions] & network.has_demand)
        found[counts] = short_m.sum(axis=1)
        return found
