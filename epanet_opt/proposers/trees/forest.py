"""All the branches of a network, and a plan for them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.decisions.chambers import End, links_outwards
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics import State
from epanet_opt.network.branches import branches
from epanet_opt.network.graph import Tree
from epanet_opt.proposers.feed_routes import mains_in_service
from epanet_opt.proposers.linear.options import PipeOptions, SplitSizes
from epanet_opt.proposers.trees.branch import NO_GENE, ROOT, Branch
from epanet_opt.proposers.trees.links import Links
from epanet_opt.proposers.trees.zones import with_given_prices, with_prices


@dataclass(frozen=True, eq=False)
class Places:
    """The branches, and the junctions on them that may have a chamber."""

    tree: Tree
    candidates: Collection[int] = ()
    #: The junctions that were put along pipes.
    points: Collection[int] = ()
    ends: Sequence[End] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    #: By gene. One that is on no branch has its largest option.
    choices: Ints
    chambers: tuple[int, ...]
    cost: float
    #: Those that it buys for the branches.
    bores_m: Floats


@dataclass(frozen=True, eq=False)
class Forest:
    subproblem: Subproblem
    #: Each after the one that feeds it.
    branches: tuple[Branch, ...]
    #: Instants x nodes: the heads with the largest sizes, which hold where the branches begin; and the first's flows.
    head_m: Floats
    largest_m3_s: Floats
    #: Whether some pipe had to be let break a limit on its velocity or loss, as none of its options keeps it.
    is_strained: bool

    @classmethod
    def of(cls, evaluator: Evaluator, places: Places | None = None) -> "Forest":
        subproblem, options = evaluator.subproblem, PipeOptions(evaluator.subproblem)
        states = options.solve(evaluator, SplitSizes.pure(subproblem, subproblem.menu.count - 1))
        no_ends = np.zeros((len(states), 0))
        return cls.at(subproblem, states, places or Places(branches_in_service(subproblem)), (no_ends, no_ends))

    @classmethod
    def at(
        cls, subproblem: Subproblem, states: list[State], places: Places, at_ends_m: tuple[Floats, Floats]
    ) -> "Forest":
        """Take the flows of some states. With candidates, the study's options must be those for no pressure."""
        links, tree, found = Links(PipeOptions(subproblem), states, at_ends_m), places.tree, dict[int, Branch]()
        for node, parent, link in links_outwards(subproblem.network, tree, places.ends):
            kind = node in places.candidates, parent in places.points
            found[node] = links.branch(node, parent, link, found.get(parent), *kind)
        priced = with_prices(subproblem, tree, found) if places.candidates else with_given_prices(subproblem, found)
        head_m = np.pad([state.head_m for state in states], ((0, 0), (0, len(places.ends))))
        return cls(subproblem, priced, head_m, states[0].flow_m3_s, links.is_strained)

    @property
    def study(self) -> Study:
        return self.subproblem.study

    @property
    def has_zones(self) -> bool:
        """Whether every link has a zone that it can be in."""
        return all(each.zones for each in self.branches)

    def bores_m(self, choices: Ints) -> Floats:
        genes = np.array([each.gene for each in self.branches if each.gene != NO_GENE], dtype=int)
        return np.setdiff1d(self.study.new_bore_m[self.study.menu.first_site[genes], choices[genes]], 0)

    def plan(self, option_of: dict[int, int], chambers: Collection[int]) -> Plan | None:
        """Return the plan with these options, by node, if it keeps the limits on heads and groups."""
        choices, chosen, cost = self.study.menu.count - 1, dict[int, int](), len(chambers) * self.study.chamber_price
        head_m, zone = self.head_m.copy(), dict[int, int]()
        for each in self.branches:
            option, own = option_of[each.node], zone.get(each.parent, ROOT)
            arriving_m = np.minimum(head_m[:, each.parent] - each.loss_m[:, option], each.cap_m)
            ground_m = each.ground_m if each.node in chambers else -np.inf
            if (arriving_m < np.maximum(each.low_m, ground_m)).any() or (arriving_m > each.high_m).any():
                return None
            if each.gene != NO_GENE and chosen.setdefault(each.gene, option) != option:
                return None
            cost += float(each.price[each.zones.index(own), option])
            head_m[:, each.node], zone[each.node] = (
                (ground_m, each.node) if each.node in chambers else (arriving_m, own)
            )
        choices[list(chosen)] = list(chosen.values())
        return Plan(choices, tuple(sorted(chambers)), cost, self.bores_m(choices))


def branches_in_service(subproblem: Subproblem) -> Tree:
    usable = np.any([mains_in_service(subproblem, i) for i in range(len(subproblem.instants))], axis=0)
    return branches(subproblem.network, usable)
