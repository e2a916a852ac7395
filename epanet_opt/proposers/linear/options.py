"""Designs in which a pipe is split among its options, as the linear programmes see them."""

from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics import State, head_losses
from epanet_opt.network import bore_area_m2
from epanet_opt.units import HW_DIAMETER_EXPONENT, PLACEHOLDER_DIAMETER_M

#: A smaller share of a pipe is the solver's rounding.
LEAST_SHARE = 1e-7


@dataclass(frozen=True, eq=False)
class SplitSizes:
    #: Genes x options: the share of the length that each option takes.
    shares: Floats
    lift_m: float = 0.0

    @classmethod
    def pure(cls, subproblem: Subproblem, choices: Ints) -> "SplitSizes":
        return cls(np.eye(subproblem.menu.cost.shape[1])[choices], subproblem.lift_m)


@dataclass(frozen=True, eq=False)
class Losses:
    """By option, at given flows."""

    loss_m: Floats
    gradient: Floats
    #: The flow that gives a velocity of 1 m/s in the faster, and in the slower, of a pipe and its twin.
    fast_area_m2: Floats
    slow_area_m2: Floats


class PipeOptions:
    """Every option of every pipe, in one flat list. A pipe that is not sized has one option, always taken.

    A pipe and its twin are one *main*: its flow is their sum, and an option gives the size of both.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        network, menu = subproblem.network, subproblem.menu
        self.subproblem = subproblem
        paired = menu.twin != NO_TWIN
        self._paired_pipe, self._twins = menu.pipe[paired], menu.twin[paired]
        self._twin_sign = np.where(network.start_node[self._twins] == network.start_node[self._paired_pipe], 1.0, -1.0)
        self.mains = np.setdiff1d(np.arange(network.n_pipes), self._twins)
        fixed = np.setdiff1d(self.mains, menu.pipe)
        self.site, self.option = np.nonzero(menu.is_option[menu.gene])
        self.n_sized = len(self.site)
        self.pipe = np.concatenate([menu.pipe[self.site], fixed])
        self.diameter_m = np.concatenate([menu.diameter_m[self.site, self.option], network.diameter_m[fixed]])
        self.roughness = np.concatenate([menu.roughness[self.site, self.option], network.roughness[fixed]])
        self._doubled = np.flatnonzero(menu.twin_diameter_m[self.site, self.option] > 0)
        place = self.site[self._doubled], self.option[self._doubled]
        self._beside = menu.twin[place[0]], menu.twin_diameter_m[place], menu.twin_roughness[place]

    def weights(self, sizes: SplitSizes) -> Floats:
        """Return each option's share of its pipe."""
        sized = sizes.shares[self.subproblem.menu.gene[self.site], self.option]
        return np.pad(sized, (0, len(self.pipe) - self.n_sized), constant_values=1.0)

    def by_pipe(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.pipe, values, self.subproblem.network.n_pipes))

    def main_flows(self, flow_m3_s: Floats) -> Floats:
        """Return link flows with each twin's moved to the pipe beside it."""
        merged = flow_m3_s.copy()
        merged[self._paired_pipe] += self._twin_sign * flow_m3_s[self._twins]
        merged[self._twins] = 0
        return merged

    def losses(self, main_flow_m3_s: Floats) -> Losses:
        """Return the loss of every option at the flow of its main, which must be positive."""
        network, flow = self.subproblem.network, main_flow_m3_s[self.pipe]
        loss_m, gradient = head_losses(network, self.pipe, self.diameter_m, self.roughness, flow)
        fast_m2 = bore_area_m2(self.diameter_m)
        slow_m2 = fast_m2.copy()
        if len(doubled := self._doubled):
            own = self.pipe[doubled], self.diameter_m[doubled], self.roughness[doubled]
            total, share = flow[doubled], np.full(len(doubled), 0.5)
            for _ in range(4):  # Share the flow so that both lose the same head, by Newton's method in logarithms.
                first_m, first_slope = head_losses(network, *own, share * total)
                second_m, second_slope = head_losses(network, *self._beside, (1 - share) * total)
                exponent = total * share * (1 - share) * (first_slope / first_m + second_slope / second_m)
                odds = share / (1 - share) * (second_m / first_m) ** (1 / exponent)
                share = (odds / (1 + odds)).clip(1e-9, 1 - 1e-9)
            loss_m[doubled], gradient[doubled] = (
                np.minimum(first_m, second_m),
                1 / (1 / first_slope + 1 / second_slope),
            )
            areas_m2 = fast_m2[doubled] / share, bore_area_m2(self._beside[1]) / (1 - share)
            fast_m2[doubled], slow_m2[doubled] = np.minimum(*areas_m2), np.maximum(*areas_m2)
        return Losses(loss_m, gradient, fast_m2, slow_m2)

    def floored(self, main_flow_m3_s: Floats) -> Floats:
        """Return the size of each flow, kept off zero so that losses can be compared."""
        return np.maximum(abs(main_flow_m3_s), 1e-7 * self.subproblem.flow_scale_m3_s)

    def equivalent_sizes(self, sizes: SplitSizes, main_flow_m3_s: Floats) -> tuple[Floats, Floats]:
        """Return one diameter and roughness for each pipe that lose as much as its shares do at these flows."""
        network, menu = self.subproblem.network, self.subproblem.menu
        diameter_m, roughness = self.subproblem.study.sizes(sizes.shares.argmax(axis=1))
        sites = np.flatnonzero(sizes.shares.max(axis=1)[menu.gene] < 1 - LEAST_SHARE)
        pipes, flow = menu.pipe[sites], self.floored(main_flow_m3_s)
        wanted_m = self.by_pipe(self.weights(sizes) * self.losses(flow).loss_m)[pipes]
        twins = menu.twin[sites]
        diameter_m[twins[twins != NO_TWIN]] = 0
        bore_m = diameter_m[pipes].clip(min=100 * PLACEHOLDER_DIAMETER_M)
        for _ in range(3):
            loss_m = head_losses(network, pipes, bore_m, roughness[pipes], flow[pipes])[0]
            bore_m = (bore_m * (loss_m / wanted_m) ** (1 / HW_DIAMETER_EXPONENT)).clip(min=PLACEHOLDER_DIAMETER_M)
        diameter_m[pipes] = bore_m
        return diameter_m, roughness

    def solve(self, evaluator: Evaluator, sizes: SplitSizes, near: list[State] | None = None) -> list[State]:
        """Return the hydraulics of split sizes at each instant. `near` gives about the flows to expect."""
        guess = (
            self.main_flows(near[0].flow_m3_s)
            if near
            else np.full(self.subproblem.network.n_links, 0.1 * self.subproblem.flow_scale_m3_s)
        )
        diameter_m, roughness = self.equivalent_sizes(sizes, guess)
        evaluator.evaluations += 1
        loadings = (
            evaluator.loadings if sizes.lift_m == self.subproblem.lift_m else self.subproblem.loadings(sizes.lift_m)
        )
        return [evaluator.solver.solve(diameter_m, roughness=roughness, loading=loading) for loading in loadings]


def sizes_of(evaluator: Evaluator, design: Design) -> tuple[Floats, Floats]:
    """Return the diameter and roughness of every pipe; for a split one, those of a pipe that loses as much."""
    subproblem = evaluator.subproblem
    if not design.segments:
        return subproblem.study.sizes(design.choices)
    options, shares = PipeOptions(subproblem), SplitSizes.pure(subproblem, design.choices).shares
    for site, segments in design.segments.items():
        gene, whole_m = subproblem.menu.gene[site], subproblem.network.length_m[subproblem.menu.pipe[site]]
        shares[gene] = 0
        for option, length_m in segments:
            shares[gene, option] = length_m / whole_m
    sizes = SplitSizes(shares, design.lift_m)
    return options.equivalent_sizes(sizes, options.main_flows(options.solve(evaluator, sizes)[0].flow_m3_s))


def assess(subproblem: Subproblem, design: Design) -> tuple[float, float]:
    """Return about the violation, and the cost, of any design."""
    study = subproblem.study
    if design.segments:  # The pipes that stand for split ones say nothing of the rules.
        study = study.without_rules()
    evaluator = Evaluator(replace(subproblem, study=study, lift_m=design.lift_m))
    diameter_m, roughness = sizes_of(evaluator, design)
    violation = float(evaluator.score(diameter_m[None], roughness[None], np.zeros(1)).violation[0])
    violation = round(violation, 3) if design.segments else violation
    return violation + int(subproblem.menu.under_rated.sum()), subproblem.study.cost(design)
