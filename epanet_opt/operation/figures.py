"""A day's operation in figures, however it was found."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.language import say
from epanet_opt.operation.supply import Supply

#: Series by name, each with one value a period.
Series = Mapping[str, Floats]


@dataclass(frozen=True)
class PumpFigures:
    kwh: float
    cost: float
    hours: float
    starts: int


@dataclass(frozen=True, eq=False)
class Figures:
    bounds_s: Ints
    clock_start_s: int
    energy_price: Floats
    costs: Mapping[str, float]
    releases_m3: Series
    plant_output_m3: Series
    run_time_s: Series
    #: One more value than there are periods: the first is the content at the start.
    tank_m3: Series
    #: Likewise; known only in a model.
    tank_level_m: Series = field(default_factory=dict)
    pumps: Mapping[str, PumpFigures] = field(default_factory=dict)
    flow_m3: Series = field(default_factory=dict)
    marginal_cost: Series = field(default_factory=dict)
    #: Demand that cannot be met.
    shortfall_m3: Series = field(default_factory=dict)
    #: The capacities that bind where demand cannot be met, in words.
    binding: tuple[str, ...] = ()

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


def supply_figures(supplies: tuple[Supply, ...], volumes_m3: list[Floats]) -> tuple[dict[str, float], Series, Series]:
    """Return the supplies' costs by kind, the sources' releases and the plants' output."""
    costs: dict[str, float] = {}
    for supply, volume_m3 in zip(supplies, volumes_m3):
        for kind, cost in supply.costs(volume_m3).items():
            costs[kind] = costs.get(kind, 0.0) + float(cost)
    sources, plants = (
        {s.name: v for s, v in zip(supplies, volumes_m3) if s.is_plant == wanted} for wanted in (False, True)
    )
    return costs, sources, plants


def in_periods(which: np.ndarray) -> str:
    """Name the periods that are marked."""
    numbers = np.flatnonzero(which) + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    words = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
    if which.all():
        return say("in every period")
    return say("in periods {numbers}", numbers=words) if len(numbers) > 1 else say("in period {number}", number=words)
