"""Plans that switch pumps by the tanks' levels, with a pair of levels for each band of the tariff."""

from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Bools, Ints
from epanet_opt.epanet import simulate_original
from epanet_opt.errors import InputError, listing
from epanet_opt.hydraulics import Solver
from epanet_opt.language import say
from epanet_opt.network import Network, Status, initial_loading
from epanet_opt.network.model import Relation, Variable
from epanet_opt.operation.model.bands import find_bands
from epanet_opt.operation.model.plans import Plans
from epanet_opt.operation.model.schedule import Switch, orders
from epanet_opt.operation.model.scoring import PlanScorer, PlanScores
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.model.writing import LevelRule, Planned, as_read_s, write_rules
from epanet_opt.search.sampling import TRIALS
from epanet_opt.units import DAY_S, IDLE_PUMP_M3_S, MINUTE_S

#: Levels are whole hundredths of the file's unit of length.
_PER_UNIT = 100
#: A pump's two levels are at least this share of the tank's range apart.
_LEAST_GAP = 0.04
#: A pump works a tank if running it changes the tank's inflow by this share of its own flow.
_LEAST_EFFECT = 0.05
#: The smallest and the largest typical change of a level, as shares of the range.
_STEPS = 0.01, 0.5
#: The chance that a trial makes each of up to three changes; that one is to every band, or to the pumps of a tank
#: together; and that it takes the levels of another band, or of another pump of the tank.
_CHANGE_SHARES, _ALL_BANDS, _ALL_PUMPS, _COPY_BAND, _COPY_PUMP = (1.0, 0.35, 0.1), 0.15, 0.15, 0.1, 0.07


@dataclass(frozen=True)
class LevelSwitch:
    """The tank whose level works a pump, and the model's own two levels for that, in m, if it has them."""

    switch: Switch
    tank: int
    #: Whether the pump starts when the tank is low; a wet well's starts when it is high.
    fills: bool
    own_m: tuple[float, float] | None


def find_level_switches(operation: Operation) -> list[LevelSwitch]:
    """Return one for each pump that works a tank: that which its own controls test, or else which it fills most."""
    found = [_from_own_orders(operation.network, x) or _from_hydraulics(operation, x) for x in operation.switches]
    return [each for each in found if each]


def _from_own_orders(network: Network, switch: Switch) -> LevelSwitch | None:
    tank_of = {tank.node: i for i, tank in enumerate(network.tanks)}
    tests = [(x.node, x.trigger == "above", x.level, x.status) for x in network.controls if x.link == switch.link]
    for rule in network.rules:
        tests += [
            (x.element, x.relation >= Relation.ABOVE, x.value, order.status)
            for order in rule.then
            for x in rule.premises
            if order.link == switch.link and x.variable == Variable.HEAD and x.relation >= Relation.BELOW
        ]
    if not (tests := [test for test in tests if test[0] in tank_of]):
        return None
    node, is_above, _, status = tests[0]
    levels_m = [head_m - float(network.elevation_m[node]) for each, _, head_m, _ in tests if each == node]
    own_m = (min(levels_m), max(levels_m)) if max(levels_m) > min(levels_m) else None
    return LevelSwitch(switch, tank_of[node], is_above == (status == Status.CLOSED), own_m)


def _from_hydraulics(operation: Operation, switch: Switch) -> LevelSwitch | None:
    """The other pumps run, and the tanks are half full."""
    network, nodes = operation.network, [tank.node for tank in operation.network.tanks]
    loading, solver, states = initial_loading(network), Solver(network, 1e-5), []
    head_m = loading.source_head_m.copy()
    for tank in network.tanks:
        head_m[tank.node - network.n_junctions] = (
            network.elevation_m[tank.node] + (tank.min_level_m + tank.max_level_m) / 2
        )
    for is_on in (False, True):
        status, setting = loading.status.copy(), loading.setting.copy()
        for link, *order in orders(
            operation.switches, tuple(x.top * (is_on or x is not switch) for x in operation.switches)
        ):
            status[link], setting[link] = order
        states.append(solver.solve(loading=replace(loading, source_head_m=head_m, status=status, setting=setting)))
    gain_m3_s = network.outflow_m3_s(states[1].flow_m3_s - states[0].flow_m3_s)[nodes]
    least_m3_s = _LEAST_EFFECT * abs(states[1].flow_m3_s[switch.link]) + IDLE_PUMP_M3_S
    if not nodes or not (gain_m3_s.max() > least_m3_s):
        return None
    return LevelSwitch(switch, int(gain_m3_s.argmax()), True, None)


def by_levels(operation: Operation) -> Operation:
    """Return the operation of just the pumps that work a tank. The others keep their own controls."""
    problem, names = operation.problem, operation.network.link_ids
    if problem.whole_periods or problem.variable_speed or not all(x.is_pump for x in operation.switches):
        raise InputError(
            'write_as = "levels" cannot go with whole_periods, variable_speed or a `valve`. Remove one of them.'
        )
    switches = tuple(each.switch for each in find_level_switches(operation))
    if not switches:
        raise InputError(
            f'No pump of {operation.network.name} fills a tank, so none can follow its level. Use write_as = "times".'
        )
    others = listing(names[x.link] for x in operation.switches if x not in switches)
    warnings = (say("Pump {others} fills no tank, and keeps its own controls.", others=others),) if others else ()
    return replace(operation, switches=switches, warnings=(*operation.warnings, *warnings))


class Triggers(Plans):
    """A plan is pumps x bands x the lower and the upper level."""

    def __init__(self, operation: Operation, typical_cost: float, margin_m: float) -> None:
        super().__init__(operation, typical_cost)
        network, self._level_switches, self._bands = (
            operation.network,
            find_level_switches(operation),
            find_bands(operation),
        )
        self._switches, tanks = (
            [x.switch for x in self._level_switches],
            [network.tanks[x.tank] for x in self._level_switches],
        )
        self._unit_m, self._shape = network.units.length_m / _PER_UNIT, (len(tanks), len(self._bands.price), 2)
        self._least = np.ceil(np.array([tank.min_level_m for tank in tanks]) / self._unit_m - 1e-6).astype(int)[:, None]
        self._most = np.floor(np.array([tank.max_level_m for tank in tanks]) / self._unit_m + 1e-6).astype(int)[:, None]
        self._start = np.array([tank.initial_level_m for tank in tanks]) / self._unit_m
        self._tank, self._fills = (
            np.array([getattr(x, name) for x in self._level_switches]) for name in ("tank", "fills")
        )
        self._was_on = simulate_original(network).status[0, [x.link for x in self._switches]] != Status.CLOSED
        self._scorer = self._make_scorer(margin_m)

    def _make_scorer(self, margin_m: float) -> PlanScorer:
        """Our simulator needs only two rules a pump, whose levels follow the band. Each pump is first told to stop, and
        then to run at a time that is zero or never.
        """
        network, switches, band = self.operation.network, self._switches, self._bands.band
        first = [order for is_on in (0, 1) for order in orders(switches, tuple(x.top * is_on for x in switches))]
        rules = [self._rule(pump, side, 0) for pump in range(len(switches)) for side in (0, 1)]
        model = write_rules(network, switches, first, rules).network
        minutes = np.flatnonzero(np.diff(band, prepend=-1))
        begin_s = np.array([as_read_s(MINUTE_S * minute) for minute in minutes.tolist()])
        self._told = np.array([i for i, switch in enumerate(switches) for _ in switch.positions[0]])
        self._told_column = np.arange(len(model.controls) - len(self._told), len(model.controls))
        return PlanScorer(self.operation, margin_m, model, bands=(begin_s, band[minutes]))

    def _rule(self, pump: int, side: int, level: int) -> LevelRule:
        each = self._level_switches[pump]
        name = self.operation.network.tank_ids[each.tank]
        return LevelRule(each.switch, each.fills != bool(side), name, bool(side), level / _PER_UNIT)

    def _first_on(self, tables: Ints) -> Bools:
        """By plan and pump. Between its two levels, a pump begins as under the model's own controls."""
        low, high = tables[:, :, self._bands.band[0], 0], tables[:, :, self._bands.band[0], 1]
        return np.where(self._start <= low, self._fills, np.where(self._start >= high, ~self._fills, self._was_on))

    def score(self, plans: Ints) -> PlanScores:
        tables, own = plans.reshape(-1, *self._shape), [trigger.value for trigger in self._scorer.simulator.triggers]
        triggers = np.tile(own, (len(plans), self._shape[1], 1))
        triggers[:, :, -2 * self._shape[0] :] = self._unit_m * tables.swapaxes(1, 2).reshape(
            len(plans), self._shape[1], -1
        )
        triggers[:, 0, self._told_column] = np.where(
            self._first_on(tables)[:, self._told], 0, 2 * self.operation.horizon_s + DAY_S
        )
        return self._scorer.score(triggers=triggers.reshape(len(plans), -1))

    def mend(self, trials: Ints, rng: np.random.Generator) -> None:
        tables, gap = trials.reshape(-1, *self._shape), np.ceil(_LEAST_GAP * (self._most - self._least)).astype(int)
        lacking = (gap - (tables[..., 1] - tables[..., 0])).clip(min=0)
        tables[..., 0] = (tables[..., 0] - lacking // 2).clip(self._least, self._most - gap)
        tables[..., 1] = tables[..., 1].clip(tables[..., 0] + gap, self._most)

    def parts(self, count: int, rng: np.random.Generator) -> Bools:
        """The pumps of one tank."""
        return np.repeat(self._tank == rng.choice(self._tank, (count, 1)), 2 * self._shape[1], axis=1)

    def varied(self, plan: Ints, rng: np.random.Generator) -> Ints:
        trials = np.tile(plan, (TRIALS, 1))
        for table in trials.reshape(-1, *self._shape):
            for _ in range((rng.random() < np.array(_CHANGE_SHARES)).sum()):
                self._change(table, rng)
        self.mend(trials, rng)
        return trials

    def _change(self, table: Ints, rng: np.random.Generator) -> None:
        pump, band, (kind, scope, reach) = rng.integers(self._shape[0]), rng.integers(self._shape[1]), rng.random(3)
        alike = np.flatnonzero(self._tank == self._tank[pump])
        bands = slice(None) if scope < _ALL_BANDS else slice(band, band + 1)
        if kind < _COPY_BAND:
            table[pump, band] = table[pump, rng.integers(self._shape[1])]
        elif kind < _COPY_BAND + _COPY_PUMP:
            pair = [pump, rng.choice(alike)]
            table[pair, bands] = table[pair[::-1], bands]
        else:
            step = (self._most - self._least)[pump, 0] * np.exp(rng.uniform(*np.log(_STEPS))) * rng.standard_normal()
            sides = ((1, 0), (0, 1), (1, 1))[rng.integers(3)]
            table[alike if reach < _ALL_PUMPS else [pump], bands] += int(np.sign(step) + step) * np.array(sides)

    def plain(self, rng: np.random.Generator) -> Ints:
        """From the model's own levels, or the upper half: ever higher in the cheap bands, and lower in the dear."""
        span, price = (self._most - self._least)[:, :, None], self._bands.price
        usual = self._least[:, :, None] + span * np.array([0.5, 0.9])
        for pump, each in enumerate(self._level_switches):
            usual[pump] = np.array(each.own_m) / self._unit_m if each.own_m else usual[pump]
        cheapness = (
            np.where(self._fills, 1, -1)[:, None, None] * ((price.mean() - price) / (np.ptp(price) or 1))[:, None]
        )
        tilt, lift = (
            x.reshape(-1, 1, 1, 1) for x in np.meshgrid((0, 0.15, 0.3, 0.6), (0, -0.2, -0.1, 0.1, 0.2, 0.35, 0.5, 1))
        )
        plans = (usual + span * (tilt * cheapness + lift)).round().astype(int).reshape(len(tilt), -1)
        self.mend(plans, rng)
        return np.asarray(plans)

    def write(self, plan: Ints, network: Network) -> Planned:
        table, rules, by_clock = plan.reshape(self._shape), [], self._bands.clock_start is not None
        for pump, side in np.ndindex(self._shape[0], 2):
            for level in np.unique(table[pump, :, side]).tolist():
                windows_s = self._bands.windows_s(table[pump, :, side] == level)
                rules.append(replace(self._rule(pump, side, level), windows_s=windows_s, by_clock=by_clock))
        mode = tuple(
            switch.top * is_on for switch, is_on in zip(self._switches, self._first_on(table[None])[0].tolist())
        )
        return write_rules(network, self._switches, orders(self._switches, mode), rules)
