"""A loading case begins from the tank levels and the statuses that each design's own simulation has by then."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.hydraulics import Batch, Solver
from epanet_opt.network import Loading, Network
from epanet_opt.network.loading import full_and_empty
from epanet_opt.network.scenario import Scenario
from epanet_opt.simulation import Runs

#: The loadings that are kept for use again, as the solver prepares each.
_MOST_KEPT = 2000


class OwnStates:
    """Of a batch of designs. `kept` outlasts the batch."""

    def __init__(
        self, network: Network, runs: Runs, device_links: Ints, kept: dict[tuple[Loading, bytes], Loading]
    ) -> None:
        self._network, self._runs, self._kept = network, runs, kept
        self._columns = np.flatnonzero(np.isin(device_links, [order.link for order in network.orders]))
        self._links, self._by_time = device_links[self._columns], dict[int, tuple[Floats, Floats, list[Ints]]]()

    def _at(self, loading: Loading) -> tuple[Floats, Floats, list[Ints]]:
        """Return each design's heads at the sources and its switches; and the groups that differ only in heads."""
        if loading.time_s not in self._by_time:
            network, runs, row = self._network, self._runs, int(np.searchsorted(self._runs.time_s, loading.time_s))
            assert runs.head_m is not None
            is_tank = np.isin(np.arange(network.n_junctions, network.n_nodes), [tank.node for tank in network.tanks])
            head_m = np.where(is_tank, runs.head_m[:, row, network.n_junctions :], np.nan)
            switches = runs.switches[:, row, self._columns].reshape(len(head_m), 2 * len(self._columns))
            keys = np.nan_to_num(np.hstack([switches, *full_and_empty(network, head_m)]), nan=-1)
            group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
            self._by_time[loading.time_s] = head_m, keys, [np.flatnonzero(group == x) for x in np.unique(group)]
        head_m, keys, groups = self._by_time[loading.time_s]
        return np.where(np.isnan(head_m), loading.source_head_m, head_m), keys, groups

    def loading(self, design: int, loading: Loading, scenario: Scenario) -> Loading:
        """Return a case's loading for one design. A simulation that has failed by then leaves it as it is."""
        if loading.time_s not in self._runs.time_s:
            return loading
        head_m, keys, _ = self._at(loading)
        switches = keys[design, : 2 * len(self._links)].reshape(-1, 2)
        is_own = (switches[:, 0] >= 0) & ~np.isin(self._links, [order.link for order in scenario.every_order])
        status, setting = loading.status.copy(), loading.setting.copy()
        status[self._links[is_own]], setting[self._links[is_own]] = switches[is_own].T
        return replace(loading, source_head_m=head_m[design], status=status, setting=setting)

    def solve(
        self, solver: Solver, loading: Loading, scenario: Scenario, diameter_m: Floats, roughness: Floats
    ) -> Batch:
        (head_m, keys, groups), parts = self._at(loading), []
        if len(self._kept) > _MOST_KEPT:
            self._kept.clear()
        for rows in groups:
            if (own := self._kept.get(key := (loading, keys[rows[0]].tobytes()))) is None:
                own = self._kept[key] = self.loading(rows[0], loading, scenario)
            walls = roughness[rows] if len(roughness) > 1 else roughness
            parts.append(solver.solve_batch(diameter_m[rows], roughness=walls, loading=own, source_head_m=head_m[rows]))
        order = np.argsort(np.concatenate(groups))
        return Batch(*(np.concatenate(x)[order] for x in zip(*(vars(part).values() for part in parts))))
