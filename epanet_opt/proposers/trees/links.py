"""What each option of a link loses at known flows, and the limits that go with it."""

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics import State
from epanet_opt.hydraulics.device_laws import device_losses
from epanet_opt.limits.telescoping import STILL_M3_S
from epanet_opt.network import LinkKind, Status, is_passing
from epanet_opt.problem.limits import Check
from epanet_opt.proposers.linear.operating_point import flow_windows
from epanet_opt.proposers.linear.options import PipeOptions
from epanet_opt.proposers.trees.branch import NO_GENE, Branch

#: An option that would lose more than this is ruled out.
_ABSURD_LOSS_M = 3000.0


class Links:
    def __init__(self, options: PipeOptions, states: list[State], at_ends_m: tuple[Floats, Floats]) -> None:
        """`at_ends_m` is instants x ends: the least and the most head with which a main may arrive at its tank."""
        subproblem, network = options.subproblem, options.subproblem.network
        self._options, self._subproblem, self.is_strained = options, subproblem, False
        self._flow_m3_s = np.array([np.nan_to_num(options.main_flows(state.flow_m3_s)) for state in states])
        self._flow_m3_s[abs(self._flow_m3_s) < options.floored(self._flow_m3_s)] = 0  # The solver's rounding.
        self._passing = np.array([is_passing(state.status) for state in states])
        self._device_loss_m = np.array(
            [device_losses(network, x.loading, flow)[0] for x, flow in zip(subproblem.instants, self._flow_m3_s)]
        )
        losses, self._outside = [], np.zeros(len(options.pipe))
        for instant, flow_m3_s, passing in zip(subproblem.instants, self._flow_m3_s, self._passing):
            found, size = options.losses(options.floored(flow_m3_s)), abs(flow_m3_s[options.pipe])
            least, most = flow_windows(options, instant.limits, found, flow_m3_s)
            self._outside += np.maximum(
                size - most * (1 + 1e-9), least * (1 - 1e-9) * passing[options.pipe] - size
            ).clip(min=0)
            losses.append(found.loss_m * (flow_m3_s / options.floored(flow_m3_s))[options.pipe])
        self._loss_m, order = np.array(losses), np.argsort(options.pipe, kind="stable")
        self._entries = dict(
            zip(options.mains.tolist(), np.split(order, np.searchsorted(options.pipe[order], options.mains[1:])))
        )
        self._site = dict(zip(subproblem.menu.pipe.tolist(), range(len(subproblem.menu.pipe))))
        sources = np.zeros((len(states), network.n_nodes - network.n_junctions))
        self._low_m, self._high_m = (
            np.hstack([np.array([x.limits.by_check[kind] for x in subproblem.instants]), sources, ends_m])
            for kind, ends_m in zip((Check.MIN_PRESSURE, Check.MAX_PRESSURE), at_ends_m)
        )

    def branch(
        self, node: int, parent: int, link: int, above: Branch | None, is_candidate: bool, is_tied: bool
    ) -> Branch:
        study, network, menu = self._subproblem.study, self._subproblem.network, self._subproblem.menu
        sign, site, is_device = (
            1 if network.start_node[link] == parent else -1,
            self._site.get(link),
            link >= network.n_pipes,
        )
        cap_m = np.full(len(self._flow_m3_s), np.inf)
        if is_device:
            passes_width = above is not None and network.link_kind[link] != LinkKind.PUMP
            width_m = new_m = np.unique(above.width_m) if above and passes_width else np.full(1, np.inf)
            loss_m = np.repeat(sign * self._device_loss_m[:, link - network.n_pipes, None], len(width_m), axis=1)
            fits, new_m = np.ones(len(width_m), dtype=bool), new_m if passes_width else np.zeros(1)
            for i, loading in enumerate(x.loading for x in self._subproblem.instants):
                if network.link_kind[link] == LinkKind.PRV and loading.status[link] == Status.ACTIVE:
                    cap_m[i] = network.elevation_m[node] + loading.setting[link]
        else:
            own = self._entries[link]
            loss_m, outside = sign * self._loss_m[:, own], self._outside[own]
            is_sane = abs(loss_m).max(axis=0) <= _ABSURD_LOSS_M
            self.is_strained |= bool(outside.min() > 0)
            fits, loss_m = (outside == outside.min()) & is_sane, loss_m.clip(-_ABSURD_LOSS_M, _ABSURD_LOSS_M)
            width_m, new_m = self._options.diameter_m[own], np.zeros(len(own))
            if site is not None:
                width_m, new_m = (
                    np.maximum(width_m, menu.twin_diameter_m[site, : len(own)]),
                    study.new_bore_m[site, : len(own)],
                )
        if not study.problem.telescoping or sign * self._flow_m3_s[0, link] <= STILL_M3_S:
            width_m, new_m = np.full(len(fits), np.inf), np.zeros(len(fits))
        gene = NO_GENE if site is None else int(menu.gene[site])
        heads_m = cap_m, self._low_m[:, node], self._high_m[:, node]
        end = int((network.end_node if sign > 0 else network.start_node)[link])
        place = node, end, link, parent, gene, float(network.ground_m[end])
        return Branch(*place, loss_m, fits, width_m, new_m, *heads_m, is_device, is_candidate, is_tied)
