"""A study with its pipes cut at some points, and with chambers in it."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.decisions.chambers import Cuts, branches_of, point_name, with_chambers, with_cuts
from epanet_opt.decisions.prepare import prepare
from epanet_opt.decisions.study import Study
from epanet_opt.network import Network
from epanet_opt.problem.added import later_reaches
from epanet_opt.proposers.chambers.inlets import Inlet


class CutStudy:
    def __init__(self, given: Study, cuts: Cuts, inlets: Sequence[Inlet]) -> None:
        self._given, self._cuts, self.inlets = given, cuts, inlets
        self.study = self._on(with_cuts(given.original, cuts)) if cuts else given
        self.ends = [inlet.end_in(self.study.network) for inlet in inlets]
        self.tree = branches_of(self.study, self.ends)

    @cached_property
    def points(self) -> dict[int, tuple[str, float]]:
        """By node: the pipe that it lies on, and the share of its length at which it does."""
        index, cuts = self.study.network.node_index, self._cuts.items()
        return {index[point_name(pipe, n)]: (pipe, x) for pipe, shares in cuts for n, x in enumerate(shares, 1)}

    def with_chambers(self, nodes: Collection[int]) -> Study:
        if not nodes:
            return self.study
        ids = self.study.network.node_ids
        return self._on(with_chambers(self.study.original, {ids[node]: ids[self.tree.parent[node]] for node in nodes}))

    def _on(self, model: Network) -> Study:
        return replace(prepare(model, self._given.problem, self._given.original), unchambered=self._given)

    def as_built(self, nodes: Collection[int]) -> tuple[Study, Ints]:
        """Return the study with chambers at some nodes, and no other points; and each of its sites' number here."""
        chosen, names = dict[str, list[float]](), {node: self.study.network.node_ids[node] for node in nodes}
        for node in sorted(names.keys() & self.points.keys(), key=self.points.__getitem__):
            pipe, share = self.points[node]
            chosen.setdefault(pipe, []).append(share)
            names[node] = point_name(pipe, len(chosen[pipe]))
        fewer = CutStudy(self._given, chosen, self.inlets)
        built = fewer.with_chambers([fewer.study.network.node_index[name] for name in names.values()])
        return built, self._sites_of(built, chosen)

    def _sites_of(self, built: Study, chosen: Cuts) -> Ints:
        """A reach there has the site of the one that begins at the same place here."""
        network = self.study.network
        pipe = [network.link_index.get(name, -1) for name in built.network.pipe_ids]
        for name, shares in chosen.items():
            begins_at = dict(zip(self._cuts[name], (reach for reach, _ in later_reaches(network, name))))
            for share, (reach, _) in zip(shares, later_reaches(built.network, name)):
                pipe[reach] = begins_at[share]
        site = {own: number for number, own in enumerate(self.study.menu.pipe.tolist())}
        return np.array([site[pipe[own]] for own in built.menu.pipe])
