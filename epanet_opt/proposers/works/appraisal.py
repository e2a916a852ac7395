"""What works buy: exactly, for a batch of designs; and roughly, for every option of every pipe at once."""

from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.cases import CaseScreen, with_deciding_cases
from epanet_opt.evaluation.evaluator import Evaluator, Scores
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.proposers.features import needs_simulator
from epanet_opt.proposers.linear.options import PipeOptions, SplitSizes

#: A limit that binds whatever the budget counts this many times as much as a shortfall.
_BINDING_WEIGHT = 1000.0
#: The instants that the rough gains allow for, and the share of all demand by which they probe each.
_MOST_INSTANTS, _PROBE_SHARE = 24, 0.01
#: The cases taken on at a time: so many that they have this many links, within these bounds.
_LINKS_AT_A_TIME, _CASES_AT_A_TIME = 15_000, (6, 60)


@dataclass(frozen=True, eq=False)
class Appraised:
    """Designs, with what they cost and miss."""

    designs: Ints
    cost: Floats
    violation: Floats
    merit_m: Floats

    @classmethod
    def of(cls, designs: Ints, scores: Scores) -> "Appraised":
        return cls(np.atleast_2d(designs), scores.cost, scores.violation, scores.shortfalls.merit_m)

    @property
    def missed_m(self) -> Floats:
        return self.merit_m + _BINDING_WEIGHT * self.violation


class Appraiser:
    """For a study that accepts a shortfall."""

    def __init__(self, limits: RunLimits, at_instants: bool = False) -> None:
        self.limits, self.subproblem, self.study = limits, limits.subproblem, limits.subproblem.study
        self.steady, self._options = Evaluator(self.subproblem), PipeOptions(self.subproblem)
        self.evaluator = SimulatedEvaluator(limits) if needs_simulator(self.study) and not at_instants else self.steady
        self._screen: CaseScreen | None = None

    @property
    def screen(self) -> CaseScreen:
        if self._screen is None:
            self._screen = CaseScreen(self.evaluator)
        return self._screen

    def on_instants(self, designs: Ints) -> Appraised:
        return Appraised.of(designs, self.evaluator.evaluate(designs))

    def in_every_case(self, designs: Ints) -> Appraised:
        return Appraised.of(designs, self.screen.evaluate(designs))

    def with_cases_of(self, designs: Ints) -> "Appraiser":
        """Return one that has taken on the cases that decide some designs' shortfalls; or this, if it has them."""
        seen, every = self.on_instants(designs), self.in_every_case(designs)
        misjudged = seen.designs[every.missed_m > seen.missed_m * (1 + 1e-6) + 1e-6]
        most = int(np.clip(_LINKS_AT_A_TIME // self.study.network.n_links, *_CASES_AT_A_TIME))
        subproblem = with_deciding_cases(self.screen, self.subproblem, misjudged, most)
        return self if subproblem is self.subproblem else Appraiser(replace(self.limits, subproblem=subproblem))

    def gains_m(self, choices: Ints) -> Floats:
        """Return genes x options: about how much less the shortfall would be with that one change.

        By reciprocity, head saved in a pipe reaches a junction in the share of that junction's next litre that the
        pipe would carry. So one more solve gives the effect of every pipe on all the junctions that are short.
        """
        steady, options, menu = self.steady, self._options, self.subproblem.menu
        (diameter_m, roughness, _), junctions = steady.expand(choices[None]), self.study.network.n_junctions
        states = list(steady.solve(diameter_m, roughness))
        wanted_m = [(x.wanted or x.limits).min_head_m for x in self.subproblem.instants]
        short_m = np.nan_to_num(np.array(wanted_m) - [state.head_m[0, :junctions] for state in states])
        is_short = self.evaluator.evaluate(choices).short_m[0] > 0
        counts = np.bincount(short_m.argmax(axis=0), is_short, len(states))
        chosen, gain_m = options.weights(SplitSizes.pure(self.subproblem, choices)), np.zeros(menu.gene_cost.shape)
        for i in np.argsort(-counts)[: min(np.count_nonzero(counts), _MOST_INSTANTS)]:
            loading, step_m3_s = steady.loadings[i], _PROBE_SHARE * self.subproblem.flow_scale_m3_s / counts[i]
            demand_m3_s = loading.demand_m3_s + step_m3_s * (is_short & (short_m.argmax(axis=0) == i))
            probed = steady.solver.solve_batch(
                diameter_m, roughness=roughness, loading=loading, demand_m3_s=demand_m3_s
            )
            flow_m3_s, more_m3_s = (np.nan_to_num(options.main_flows(x.flow_m3_s[0])) for x in (states[i], probed))
            loss_m = options.losses(options.floored(flow_m3_s)).loss_m
            share = (np.sign(flow_m3_s) * (more_m3_s - flow_m3_s) / step_m3_s)[options.pipe]
            saved_m = share * (options.by_pipe(chosen * loss_m)[options.pipe] - loss_m)
            np.add.at(gain_m, (menu.gene[options.site], options.option), saved_m[: options.n_sized])
        return gain_m
