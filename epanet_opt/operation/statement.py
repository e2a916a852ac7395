"""A dispatch problem as the user states it. docs/dispatch.md explains each key."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from epanet_opt.epanet.engines import installed_network
from epanet_opt.errors import InputError
from epanet_opt.problem.statement import Energy
from epanet_opt.schema import Amount, FilePath, NotNegative, Positive, Section, VersionedFile

_FOR_MODELS = (
    *("min_pressure", "demand_nodes_only", "limits", "tank_tolerance", "tank_reserve", "tanks_may_fill", "pumps"),
    *("max_starts", "starts_wrap", "whole_periods", "min_run", "min_stop"),
    *("variable_speed", "max_pump_flow", "write_as"),
)
_FOR_TABLES = ("nodes", "arcs", "demands", "start_clock")
_INSTALLED = "epyt:"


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

    #: Shown beside costs.
    currency: str = ""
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

    min_pressure: Amount | None = None
    demand_nodes_only: bool = False
    limits: FilePath | None = None
    tank_tolerance: Amount = "0.05m"
    #: A share of each tank's range, such as "20%"; or a level; or either of those by tank.
    tank_reserve: Amount | dict[str, Amount] | None = None
    #: Whether a tank may stand full, so that EPANET has to shut its inlets.
    tanks_may_fill: bool = True
    #: The pumps to schedule, if not all.
    pumps: tuple[str, ...] | None = None
    max_starts: int | None = Field(default=None, ge=0)
    starts_wrap: bool = False
    whole_periods: bool = False
    min_run: str | None = None
    min_stop: str | None = None
    #: By pump: its least and its highest relative speed.
    variable_speed: dict[str, tuple[Positive, Positive]] = Field(default_factory=dict)
    #: By pump: the most that it may deliver at any moment.
    max_pump_flow: dict[str, Amount] = Field(default_factory=dict)
    write_as: Literal["times", "levels"] = "times"


def named_model(problem: DispatchProblem) -> Path | None:
    """Return the .inp that a problem names, if it names one."""
    if problem.network is not None and problem.network.name.startswith(_INSTALLED):
        return installed_network(problem.network.name.removeprefix(_INSTALLED))
    return problem.network


def refuse_misplaced_keys(problem: DispatchProblem, has_model: bool) -> None:
    for key in _FOR_TABLES if has_model else _FOR_MODELS:
        if key in problem.model_fields_set:
            wanted = "a system given as tables, not for an .inp" if has_model else "an .inp, and none is given"
            raise InputError(f"`{key}` is for {wanted}. Remove the key.")
