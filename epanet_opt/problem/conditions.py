"""From a problem's keys and tables to its conditions: the model's own loading, and each loading case."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, islice

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.epanet import MOST_VALUES, refuse_long_simulation, simulate_original, solve_scenarios
from epanet_opt.errors import InputError, listing
from epanet_opt.inp.document import is_number
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network, Status, demands_at, peak_time_s
from epanet_opt.network.graph import has_design
from epanet_opt.network.model import Order
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.added import added_junctions, points_along_pipes
from epanet_opt.problem.in_turn import isolated_by_each, outages_to_size_for, read_hydrants
from epanet_opt.problem.limits import Condition, Limits
from epanet_opt.problem.node_table import NodeTable
from epanet_opt.problem.statement import CaseKeys, LimitKeys, Problem
from epanet_opt.units import Quantity, parse_clock

MAX_CASES = 20_000

#: A floor that the user never stated is this much lower, or the original itself might miss it by rounding.
FLOOR_ALLOWANCE_M = 5e-4
#: Any wider main draws a pump's inlet down a little. It, and a junction that is below zero already, may fall this far.
_SUCTION_ALLOWANCE_M = 1.0
_SETTING_KINDS = {**dict.fromkeys((LinkKind.PRV, LinkKind.PSV, LinkKind.PBV), "pressure"), LinkKind.FCV: "flow"}

#: A table, and the case whose rows are meant; "" for the rows that name none.
_Rows = tuple[NodeTable, str]


def read_conditions(
    network: Network, problem: Problem, warnings: list[str], layout: Network | None = None
) -> list[Condition]:
    """Return the model's own loading, and then each loading case.

    A junction that sizing added has only the limits that name it, or that come of drawing water. The `layout` is
    the network with the pipes open that decide what an outage isolates.
    """
    reader = _Reader(network, problem, warnings, layout or network)
    every = chain([reader.own()], *map(reader.conditions, reader.cases()))
    most = min(MAX_CASES, MOST_VALUES // 2 // (network.n_nodes + 2 * network.n_links))
    if len(conditions := list(islice(every, most + 2))) - 1 > most:
        raise InputError(
            f"There are over {most:,} loading cases, which is the limit for a network of this size. List fewer "
            "hydrants or outages: `fireflow` and `outages` find the worst."
        )
    for condition in conditions:
        _check_consistent(network, condition)
    return conditions


@dataclass(frozen=True, eq=False)
class CaseBasis:
    """A case before any of its hydrants is opened, or any of its links in turn is closed."""

    name: str
    scenario: Scenario
    limits: Limits
    #: By junction: its minimum while it is the hydrant.
    hydrant_head_m: Floats


def read_bases(network: Network, problem: Problem, cases: Sequence[CaseKeys], warnings: list[str]) -> list[CaseBasis]:
    return list(map(_Reader(network, problem, warnings, network).basis, cases))


class _Reader:
    def __init__(self, network: Network, problem: Problem, warnings: list[str], layout: Network) -> None:
        self._network, self._problem, self._is_added = network, problem, added_junctions(network)
        self._warnings, self._layout, self._points = warnings, layout, points_along_pipes(network)
        self._read = cache(lambda path: NodeTable(path, network, warnings))
        self._table = self._read(problem.limits) if problem.limits else None
        self._named = {case.name.casefold() for case in problem.cases}
        #: For a case that only the table has: its name in results, and in the table.
        self._from_table = {
            say("case {name}", name=name): name
            for key, name in (self._table.case_names.items() if self._table else ())
            if key not in self._named
        }

    def own(self) -> Condition:
        if self._table and self._table.demands():
            raise InputError(f"{self._table.name} gives demands without a case. Add a column `case` that names one.")
        is_whole = self._problem.at is None and (self._network.times.duration_s > 0 or self._problem.energy is not None)
        if is_whole:
            refuse_long_simulation(self._network)
        return Condition("", None if is_whole else Scenario(self._time_s(self._problem.at, "at")), self._general(()))

    def cases(self) -> list[CaseKeys]:
        return [*(CaseKeys(name=name) for name in self._from_table), *self._problem.cases]

    def _scenario(self, case: CaseKeys) -> tuple[Scenario, list[_Rows], list[int]]:
        """Also return the case's rows of tables, and the junctions to which they give a demand."""
        where, tables = case.where, self._rows_for(case)
        demands = {node: flow for table, name in tables for node, flow in table.demands(name)}
        closed, orders = _read_orders(self._network, case, where)
        if case.has_fires and case.each_out_of_service:
            raise InputError(f"{where} has both fires and each_out_of_service. Give each a case of its own.")
        scenario = Scenario(
            self._time_s(case.at, where), case.demand_multiplier, (*demands.items(),), (), closed, orders
        )
        return scenario, tables, [node for node, flow in demands.items() if flow > 0]

    def basis(self, case: CaseKeys) -> CaseBasis:
        scenario, tables, drawing = self._scenario(case)
        limits, as_hydrants = self._with_hydrants(case, tables, drawing)
        return CaseBasis(case.name, scenario, limits, as_hydrants.min_head_m)

    def conditions(self, case: CaseKeys) -> Iterator[Condition]:
        scenario, tables, drawing = self._scenario(case)
        if case.each_out_of_service:
            yield from self._outages(case, scenario, self._in_case(case, tables, drawing))
        elif not case.has_fires:
            yield Condition(case.name, scenario, self._in_case(case, tables, drawing))
        else:
            yield from self._fires(case, scenario, *self._with_hydrants(case, tables, drawing))

    def _with_hydrants(self, case: CaseKeys, tables: list[_Rows], drawing: Sequence[int]) -> tuple[Limits, Limits]:
        """Return a case's limits; and those that each junction has while it is the hydrant."""
        limits, every = (self._in_case(case, tables, x) for x in (drawing, range(self._network.n_junctions)))
        return limits, replace(every, min_head_m=_as_hydrants_m(self._network, every))

    def _fires(self, case: CaseKeys, scenario: Scenario, usual: Limits, as_hydrants: Limits) -> Iterator[Condition]:
        network, where = self._network, case.where
        for node, flow_m3_s in read_hydrants(network, case, where, self._warnings).items():
            if math.isnan(flow_m3_s):
                raise InputError(f"{where}: give both fire_flow and fire_nodes. {network.node_ids[node]} has no flow.")
            fire = replace(scenario, extra_m3_s=((node, flow_m3_s),))
            limits = _with_heads_of(as_hydrants, usual, np.arange(network.n_junctions) == node)
            yield Condition(say("{name} at {node}", name=case.name, node=network.node_ids[node]), fire, limits)

    def _outages(self, case: CaseKeys, scenario: Scenario, limits: Limits) -> Iterator[Condition]:
        """No size can serve a junction that an outage isolates, so it draws nothing and has no minimum."""
        network, where, isolating = self._network, case.where, []
        demand_m3_s = scenario.demands(demands_at(network, scenario.time_s))
        links = outages_to_size_for(network, case, where, self._warnings)
        for link, is_isolated in zip(links, isolated_by_each(self._layout, scenario, links)):
            name = network.link_ids[link]
            _read_order(network, link, "closed", where)
            dry = np.flatnonzero(is_isolated & (demand_m3_s != 0)).tolist()
            isolating += [f"{name} (" + listing((network.node_ids[node] for node in dry), 3) + ")"] * bool(dry)
            outage = scenario.without_demand(dry).with_outage(link)
            freed = _with_heads_of(replace(limits, min_head_m=np.full(len(is_isolated), -np.inf)), limits, is_isolated)
            yield Condition(say("{name} of {link}", name=case.name, link=name), outage, freed, isolated=tuple(dry))
        if isolating:
            self._warnings.append(
                say(
                    "{where}: these outages isolate demand, which is not held against the sizes: {names}.",
                    where=where,
                    names=listing(isolating),
                )
            )

    def _time_s(self, at: str | None, where: str) -> int:
        return peak_time_s(self._network) if at is None or at == "peak" else parse_clock(at, where)

    def _held(self, drawing: Sequence[int]) -> tuple[Bools, Bools]:
        """Return the junctions to which a minimum, and a maximum, given for all applies."""
        has_maximum = ~self._is_added
        has_minimum = has_maximum & (self._network.has_consumer | (not self._problem.demand_nodes_only))
        has_maximum[self._points] = True
        has_minimum[list(drawing)] = has_maximum[list(drawing)] = True
        return has_minimum, has_maximum

    def _general(self, drawing: Sequence[int]) -> Limits:
        limits = _overlay(Limits.none(self._network), self._problem, self._network, self._held(drawing), "")
        return self._table.apply(limits) if self._table else limits

    def _in_case(self, case: CaseKeys, tables: list[_Rows], drawing: Sequence[int]) -> Limits:
        inherited = self._general(drawing).without_min_velocity()
        limits = _overlay(inherited, case, self._network, self._held(drawing), f"{case.where}: ")
        for table, name in tables:
            limits = table.apply(limits, name)
        return limits

    def _rows_for(self, case: CaseKeys) -> list[_Rows]:
        """Return the rows that apply to a case, those that count most last."""
        rows: list[_Rows] = (
            [(self._table, self._from_table.get(case.name, case.name))] if self._table and case.name else []
        )
        for table in (self._read(path) for path in (case.limits, case.demands) if path):
            if table is not self._table and (
                strays := [x for key, x in table.case_names.items() if key not in self._named]
            ):
                raise InputError(
                    f"{table.name} has rows for {listing(strays)}, which is not the name of a case. Correct it."
                )
            rows += [(table, ""), (table, case.name)]
        if case.demands and not any(self._read(case.demands).demands(name) for name in ("", case.name)):
            raise InputError(f"{case.where}: {case.demands} gives it no demands. Add a column demand_lps.")
        return rows


def _with_heads_of(other: Limits, limits: Limits, where: Bools) -> Limits:
    """Return the limits with another's at some junctions. Thousands of cases can thus share one set of arrays."""
    pairs = {name: (getattr(other, name), getattr(limits, name)) for name in ("min_head_m", "max_head_m")}
    changed = {name: np.where(where, a, b) for name, (a, b) in pairs.items() if (a != b)[where].any()}
    return replace(limits, **changed) if changed else limits


def _read_orders(network: Network, case: CaseKeys, where: str) -> tuple[tuple[int, ...], tuple[Order, ...]]:
    """Return the links that a case closes, and its other orders."""
    if both := [name for name in case.status if name in case.out_of_service]:
        raise InputError(f"{where}: {listing(both)} is both out of service and given a status. Keep one.")
    given = {**dict.fromkeys(case.out_of_service, "closed"), **case.status}
    orders = [_read_order(network, network.find("link", name, where), value, where) for name, value in given.items()]
    closed = tuple(order.link for order in orders if order.status == Status.CLOSED)
    return closed, tuple(order for order in orders if order.status != Status.CLOSED)


def _read_order(network: Network, link: int, value: Quantity, where: str) -> Order:
    kind, name, word = network.link_kind[link], network.link_ids[link], str(value).strip().upper()
    if kind == LinkKind.CHECK_VALVE:
        raise InputError(f"{where}: EPANET cannot open or close the check valve {name}. Name a pipe beside it.")
    if word in ("OPEN", "CLOSED"):
        return Order(link, Status[word], 1.0 if (kind, word) == (LinkKind.PUMP, "OPEN") else math.nan)
    quantity = _SETTING_KINDS.get(kind)
    if quantity and word[:1].isdigit():
        return Order(link, Status.ACTIVE, network.units.to_si(value, quantity, f"{where}: status of {name}"))
    if kind in (LinkKind.PIPE, LinkKind.GPV) or not is_number(word) or float(word) < 0:
        choices = '"open" or "closed"' + ", or a setting from zero up" * (kind not in (LinkKind.PIPE, LinkKind.GPV))
        raise InputError(f"{where}: the status of {name} is '{value}'. Give {choices}.")
    return Order(link, Status.ACTIVE if kind > LinkKind.PUMP else Status(float(word) > 0), float(word))


def _as_hydrants_m(network: Network, limits: Limits) -> Floats:
    """A hydrant with no minimum of its own takes the least that any node has, if its maximum allows; or zero."""
    ground_m, has_own = network.elevation_m[: network.n_junctions], np.isfinite(limits.min_head_m)
    usual_m = ground_m + ((limits.min_head_m - ground_m)[has_own].min() if has_own.any() else 0.0)
    return np.where(has_own, limits.min_head_m, np.where(usual_m < limits.max_head_m, usual_m, ground_m))


def _overlay(limits: Limits, keys: LimitKeys, network: Network, held: tuple[Bools, Bools], where: str) -> Limits:
    """Apply the limits that are given as single values."""

    def value(name: str, kind: str) -> float | None:
        given: Quantity | None = getattr(keys, name)
        number = None if given is None else network.units.to_si(given, kind, where + name)
        if number is not None and kind != "pressure" and (number < 0 or (number == 0 and name.startswith("max"))):
            raise InputError(f"{where}{name} is {given}. It must be above zero.")
        return number

    elevation_m, ones = network.elevation_m[: network.n_junctions], np.ones(network.n_pipes)
    if (pressure_m := value("min_pressure", "pressure")) is not None:
        limits = replace(limits, min_head_m=np.where(held[0], elevation_m + pressure_m, -np.inf))
    if (pressure_m := value("max_pressure", "pressure")) is not None:
        limits = replace(limits, max_head_m=np.where(held[1], elevation_m + pressure_m, np.inf))
    if (speed := value("min_velocity", "velocity")) is not None:
        limits = replace(limits, min_velocity_m_s=speed * ones)
    if (speed := value("max_velocity", "velocity")) is not None:
        limits = replace(limits, max_velocity_m_s=speed * ones)
    if (gradient := value("max_head_loss", "gradient")) is not None:
        limits = replace(limits, max_loss_m=gradient * network.length_m)
    return limits


def _check_consistent(network: Network, condition: Condition) -> None:
    limits, where = condition.limits, f" in {condition.name}" if condition.name else ""
    crossed = np.flatnonzero(limits.min_head_m > limits.max_head_m)
    if crossed.size:
        names = listing(network.node_ids[node] for node in crossed)
        raise InputError(f"The minimum pressure is above the maximum{where}, at {names}. Correct one of them.")
    if (limits.min_velocity_m_s > limits.max_velocity_m_s).any():
        raise InputError(f"The minimum velocity is above the maximum{where}. Correct one of them.")


def hold_other_nodes(network: Network, conditions: list[Condition], earlier: Network) -> list[Condition]:
    """Hold the junctions without a minimum to zero pressure, or to what they have in `earlier` if that is lower."""
    is_added, is_inlet = added_junctions(network), np.zeros(network.n_nodes, dtype=bool)
    is_inlet[network.start_node[[pump.link for pump in network.pumps]]] = True
    shared = [i for i, name in enumerate(network.node_ids[: network.n_junctions]) if name in earlier.node_index]
    there, held = [earlier.node_index[network.node_ids[node]] for node in shared], []
    for condition, lowest_m in zip(conditions, _lowest_heads_m(network, conditions, earlier)):
        floor_m = network.elevation_m[: network.n_junctions].copy()
        may_fall = is_inlet[shared] | (lowest_m[there] < floor_m[shared] - FLOOR_ALLOWANCE_M)
        floor_m[shared] = np.minimum(floor_m[shared], lowest_m[there] - _SUCTION_ALLOWANCE_M * may_fall)
        is_floor = np.isinf(condition.limits.min_head_m) & ~is_added
        low_m = np.where(is_floor, floor_m - FLOOR_ALLOWANCE_M, condition.limits.min_head_m)
        held.append(replace(condition, limits=replace(condition.limits, min_head_m=low_m), is_floor=is_floor))
    return held


def _lowest_heads_m(network: Network, conditions: list[Condition], earlier: Network) -> Iterator[Floats]:
    """Yield, for each condition, the least head that each node of `earlier` has while it is fed."""
    if not has_design(earlier):
        yield from np.full((len(conditions), earlier.n_nodes), np.inf)
        return
    scenarios = [x.scenario.moved(network, earlier) for x in conditions if x.scenario]
    cases = iter(solve_scenarios(earlier, scenarios).fed_head_m if scenarios else ())
    for condition in conditions:
        if condition.scenario:
            yield np.fmin(next(cases), np.inf)
        else:
            yield simulate_original(earlier).lowest_head_m
