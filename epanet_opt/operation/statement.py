"""A dispatch problem as the user states it. docs/dispatch.md explains each key."""

from typing import Literal

from pydantic import Field

from epanet_opt.problem.schema import Amount, FilePath, NotNegative, Positive, Section, VersionedFile


class Band(Section):
    """A price of electricity between two times of day."""

    start: str
    end: str
    price: float


class Energy(Section):
    price: NotNegative | None = None
    bands: tuple[Band, ...] = ()


class Block(Section):
    #: The cumulative volume in one period at which this block ends.
    up_to_m3: Positive
    price: NotNegative


class SourceKeys(Section):
    id: str
    #: One flow, or one for each period.
    max_flow: Amount | tuple[Amount, ...] | None = None
    fee: NotNegative = 0
    #: In a model: the FCV whose setting the plan may choose.
    valve: str | None = None


class PlantKeys(Section):
    id: str
    max_flow: Amount | tuple[Amount, ...] | None = None
    treatment_cost: NotNegative = 0
    #: Grams of each chemical for a cubic metre.
    recipe: dict[str, NotNegative] = Field(default_factory=dict)
    energy_kwh_per_m3: NotNegative = 0
    blocks: tuple[Block, ...] = ()
    valve: str | None = None


class DispatchProblem(VersionedFile):
    """Tariffs, sources, plants and limits; and the system itself if there is no .inp.

    Build one with keywords, or read a TOML file with `DispatchProblem.load`.
    """

    #: A model, or "epyt:NAME.inp" for one that EPyT installs.
    network: FilePath | None = None
    nodes: FilePath | None = None
    arcs: FilePath | None = None
    demands: FilePath | None = None

    periods: int | None = Field(default=None, ge=1)
    period_length: str = "1:00"
    #: For a system given as tables: the time of day at which the first period starts.
    start_clock: str = "0:00"
    demand_multiplier: Positive = 1
    demand_margin: NotNegative = 0
    tanks_end: Literal["no_lower", "cyclic", "free"] = "no_lower"
    energy: Energy = Energy()
    sources: tuple[SourceKeys, ...] = ()
    plants: tuple[PlantKeys, ...] = ()
    #: Price of a kilogram.
    chemicals: dict[str, NotNegative] = Field(default_factory=dict)

    min_pressure: Amount = 0
    demand_nodes_only: bool = False
    tank_tolerance: Amount = "0.05m"
    max_starts: int | None = Field(default=None, ge=0)
    #: The pumps to schedule, if not all.
    pumps: tuple[str, ...] | None = None
