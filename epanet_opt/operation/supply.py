"""What water and electricity cost: the part that both kinds of dispatch share."""

import math
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.errors import InputError, suggestion
from epanet_opt.language import say
from epanet_opt.operation.statement import DispatchProblem, PlantKeys, SourceKeys
from epanet_opt.search.programme import Programme
from epanet_opt.units import MINUTE_S, Units, parse_clock

MAX_PERIODS = 2000


@dataclass(frozen=True, eq=False)
class Supply:
    """A source or a plant. The arrays are by period."""

    name: str
    is_plant: bool
    most_m3: Floats
    #: What `max_flow` allows at any moment.
    most_m3_s: Floats
    price_per_m3: Floats
    block_end_m3: Floats
    block_price: Floats
    valve: str | None

    @property
    def kind(self) -> str:
        return say("plant") if self.is_plant else say("source")

    def costs(self, volume_m3: Floats) -> dict[str, Floats]:
        """Return by kind what the periods' volumes cost, for one plan or many. An excess pays the last price."""
        costs: dict[str, Floats] = {"treatment" if self.is_plant else "abstraction": volume_m3 @ self.price_per_m3}
        if len(self.block_price):
            starts_m3 = np.append(0, self.block_end_m3[:-1])
            in_block_m3 = (volume_m3[..., None] - starts_m3).clip(0, np.diff(starts_m3, append=math.inf))
            costs["purchase"] = (in_block_m3 @ self.block_price).sum(axis=-1)
        return costs

    def add_to(self, programme: Programme) -> Ints:
        """Add the volume of each period, and its cost. Return its columns."""
        volume = programme.columns(self.price_per_m3, 0.0, self.most_m3)
        if len(self.block_price):
            width_m3 = np.diff(self.block_end_m3, prepend=0)
            block = programme.columns(np.tile(self.block_price, (len(volume), 1)), 0.0, width_m3)
            programme.put(programme.require(0, 0, (volume, -1.0))[:, None], block, 1.0)
            if (np.diff(self.block_price) < 0).any():
                # Left alone, the programme would fill the cheap blocks first. One opens only when the last is full.
                is_full = programme.columns(np.zeros(block[:, 1:].shape), 0, 1, integer=True)
                programme.require(0, math.inf, (block[:, :-1], 1.0), (is_full, -width_m3[:-1]))
                programme.require(-math.inf, 0, (block[:, 1:], 1.0), (is_full, -width_m3[1:]))
        return volume


def period_length_s(problem: DispatchProblem) -> int:
    length_s = parse_clock(problem.period_length, "period_length")
    if length_s < MINUTE_S or length_s % MINUTE_S:
        raise InputError(f'period_length is {problem.period_length}. Give a whole number of minutes, such as "1:00".')
    return length_s


def period_bounds_s(problem: DispatchProblem, horizon_s: int) -> Ints:
    """Return the times at which the periods start, and the end of the last. `periods` overrides the horizon."""
    length_s = period_length_s(problem)
    count = problem.periods or -(-horizon_s // length_s)
    if count > MAX_PERIODS:
        raise InputError(f"There would be {count} periods; the limit is {MAX_PERIODS}. Give a longer period_length.")
    return np.minimum(np.arange(count + 1) * length_s, count * length_s if problem.periods else horizon_s)


def read_supplies(problem: DispatchProblem, units: Units, bounds_s: Ints, energy_price: Floats) -> list[Supply]:
    """Return the sources, then the plants. `energy_price` is by period."""
    supplies: list[Supply] = []
    listed: list[SourceKeys | PlantKeys] = [*problem.sources, *problem.plants]
    for keys in listed:
        is_plant = isinstance(keys, PlantKeys)
        where = f"{'plant' if is_plant else 'source'} '{keys.id}'"
        if any((each.name, each.is_plant) == (keys.id, is_plant) for each in supplies):
            raise InputError(f"{where} is listed twice. Keep one.")
        most_m3, blocks = _most_m3(keys, units, bounds_s, where), np.zeros((2, 0))
        most_m3_s = most_m3 / np.diff(bounds_s)
        if isinstance(keys, PlantKeys):
            price = keys.treatment_cost + _recipe_cost(keys, problem, where) + keys.energy_kwh_per_m3 * energy_price
            blocks = np.reshape([(block.up_to_m3, block.price) for block in keys.blocks], (-1, 2)).T
            if (np.diff(blocks[0]) <= 0).any():
                raise InputError(f"{where}: each block's up_to_m3 must be above the one before. They are cumulative.")
            most_m3 = np.minimum(most_m3, blocks[0, -1]) if keys.blocks else most_m3
        else:
            price = np.full(len(most_m3), keys.fee)
        supplies.append(Supply(keys.id, is_plant, most_m3, most_m3_s, price, blocks[0], blocks[1], keys.valve))
    return supplies


def _most_m3(keys: SourceKeys | PlantKeys, units: Units, bounds_s: Ints, where: str) -> Floats:
    duration_s = np.diff(bounds_s)
    if keys.max_flow is None:
        return np.full(len(duration_s), math.inf)
    given = keys.max_flow if isinstance(keys.max_flow, tuple) else (keys.max_flow,)
    flow_m3_s = np.array([units.to_si(flow, "flow", f"{where}: max_flow") for flow in given])
    if len(given) not in (1, len(duration_s)) or (flow_m3_s < 0).any():
        raise InputError(f"{where}: give max_flow as one flow or as {len(duration_s)}, one a period, none negative.")
    return np.asarray(flow_m3_s * duration_s)


def _recipe_cost(keys: PlantKeys, problem: DispatchProblem, where: str) -> float:
    for name in keys.recipe:
        if name not in problem.chemicals:
            hint = suggestion(name, problem.chemicals) or " Add its price under [chemicals]."
            raise InputError(f"{where}: the chemical '{name}' has no price.{hint}")
    return sum(dose * problem.chemicals[name] for name, dose in keys.recipe.items()) / 1000
