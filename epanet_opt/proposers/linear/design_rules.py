"""The rules on a design as a whole, as rows of a programme."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.decisions.study import Study
from epanet_opt.limits.design_rules import DesignRules
from epanet_opt.limits.telescoping import NO_FEEDER, SAME_BORE, widest_feeders
from epanet_opt.search.programme import Programme


@dataclass(frozen=True, eq=False)
class RuleRows:
    programme: Programme
    study: Study
    #: The columns of the shares, genes x options.
    shares: Ints
    #: Whether the rules hold in every segment of a split pipe, which takes integers. Otherwise that is relaxed.
    by_segment: bool
    #: If there is one, a rule may be broken at this price.
    penalty: float | None = None

    def put(self, flow_m3_s: Floats) -> None:
        """The flows are those at the peak, with each twin's in its main's."""
        problem, is_option = self.study.problem, self.study.menu.is_option
        if problem.max_works is not None:
            self.programme.put(
                self._at_most(problem.max_works), self.shares[is_option], self.study.counted_works[is_option]
            )
        if problem.max_sizes is not None and self.by_segment:
            self._few_sizes(problem.max_sizes)
        if problem.telescoping:
            self._telescoping(flow_m3_s)

    def _at_most(self, most: Floats | float, weight: float = 10.0) -> Ints:
        rows = self.programme.rows(-math.inf, np.atleast_1d(most))
        if self.penalty:
            self.programme.elastic(rows, -1.0, weight * self.penalty)
        return rows

    def _few_sizes(self, most: int) -> None:
        rules, programme = DesignRules(self.study), self.programme
        is_used, lays = (
            programme.columns(np.zeros(len(rules.bores_m)), 0, 1, True),
            self.study.menu.is_option & (rules.level > 0),
        )
        programme.require(-math.inf, 0, (self.shares[lays], 1.0), (is_used[rules.level[lays]], -1.0))
        programme.put(self._at_most(most), is_used[1:], 1.0)

    def _telescoping(self, flow_m3_s: Floats) -> None:
        """Hold each pipe to the feeder that brings it most. On a tree there is no other."""
        study, menu, pipes = self.study, self.study.menu, self.study.network.n_pipes
        busiest = widest_feeders(
            study.network, abs(flow_m3_s[None, :pipes]), flow_m3_s[None], np.ones((1, pipes), dtype=bool)
        )[0]
        one, fed_by = self.programme.columns([0.0], 1.0, 1.0), defaultdict(list)
        options: dict[int, tuple[Ints, Floats, Floats]] = {
            pipe: (one, study.network.diameter_m[pipe, None], np.zeros(1)) for pipe in range(pipes)
        }
        for site, (pipe, gene) in enumerate(zip(menu.pipe.tolist(), menu.gene.tolist())):
            own = slice(menu.count[gene])
            options[pipe] = (
                self.shares[gene, own],
                np.maximum(menu.diameter_m[site], menu.twin_diameter_m[site])[own],
                study.new_bore_m[site, own],
            )
        for pipe in np.flatnonzero(busiest != NO_FEEDER).tolist():
            fed_by[int(busiest[pipe])].append(options[pipe])
        for feeder, below in fed_by.items():
            columns, width_m, new_m = options[feeder]
            self._no_wider(columns, width_m, [(x, laid_m) for x, _, laid_m in below])
            if old := [(x, wide_m) for x, wide_m, laid_m in below if (wide_m != laid_m).any()]:
                self._no_wider(columns[new_m > 0], width_m[new_m > 0], old)

    def _no_wider(self, columns: Ints, width_m: Floats, below: list[tuple[Ints, Floats]]) -> None:
        """For each width of the feeder, one column says whether any pipe below it is wider."""
        programme, steps_m = self.programme, np.unique(width_m[width_m > 0])
        steps_m = steps_m[steps_m * (1 + SAME_BORE) < max(wide_m.max() for _, wide_m in below)]
        is_wider = programme.columns(np.zeros(len(steps_m)), 0, 1, self.by_segment)
        rows = self._at_most(np.ones(len(steps_m)), 1.0)
        step, option = np.nonzero((width_m > 0) & (width_m <= steps_m[:, None]))
        programme.put(rows[step], columns[option], 1.0)
        programme.put(rows, is_wider, 1.0)
        for own, wide_m in below:
            rows = programme.require(-math.inf, 0, (is_wider, -1.0))
            step, option = np.nonzero(wide_m > steps_m[:, None] * (1 + SAME_BORE))
            programme.put(rows[step], own[option], 1.0)
