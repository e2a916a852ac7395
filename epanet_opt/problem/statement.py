"""A design problem as the user states it, in a TOML file or in Python. docs/problem.md explains each key."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from epanet_opt.catalogs.prices import Interest, Prices
from epanet_opt.language import say
from epanet_opt.schema import (
    Amount,
    Count,
    FilePath,
    Fraction,
    NotNegative,
    Positive,
    Section,
    Share,
    VersionedFile,
)

ActionName = Literal["keep", "replace", "parallel", "clean"]


_WITHOUT_RULES = {"max_works": None, "max_sizes": None, "telescoping": False}


def _list_or(value: object, *words: str) -> object:
    if isinstance(value, str) and value not in words:
        raise ValueError(f'give a list, as in ["{value}"]' + "".join(f', or "{word}"' for word in words))
    return value


class LimitKeys(Section):
    min_pressure: Amount | None = None
    max_pressure: Amount | None = None
    min_velocity: Amount | None = None
    max_velocity: Amount | None = None
    max_head_loss: Amount | None = None
    limits: FilePath | None = None


class PumpKeys(Section):
    """Head added at a reservoir, as a decision."""

    source: str | None = None
    write_as: Literal["pump", "level"] = "pump"
    max_head: Amount = "300m"
    energy_price: NotNegative = 0
    hours_per_year: float = Field(default=8760, gt=0, le=8784)
    efficiency: Fraction = 0.75
    #: Purchase price = price_per_m * head + fixed_price, or the best line through (head, price) pairs.
    price_per_m: NotNegative = 0
    fixed_price: NotNegative = 0
    price_list: tuple[tuple[Amount, NotNegative], ...] = ()
    #: Both default to those of the pipes.
    interest: Interest | None = None
    life_years: Positive | None = None


class PipeSet(Section):
    """What may be done with some pipes. With neither `ids` nor `tag`, it is all of them."""

    ids: tuple[str, ...] = ()
    tag: str | None = None
    actions: tuple[ActionName, ...] = Field(default=("replace",), min_length=1)
    products: tuple[str, ...] = ()
    materials: tuple[str, ...] = ()
    min_diameter: Amount | None = None
    max_diameter: Amount | None = None
    price_class: str | None = None
    price_factor: NotNegative = 1
    same_size: bool = False


class CaseKeys(LimitKeys):
    name: str
    at: str | None = None
    demand_multiplier: NotNegative = 1
    demands: FilePath | None = None
    fire_flow: Amount | None = None
    #: Other flows for some hydrants: by the junction's tag, and in a table by node.
    fire_flow_by_tag: dict[str, Amount] = Field(default_factory=dict)
    fire_flows: FilePath | None = None
    fire_nodes: tuple[str, ...] | Literal["all", "demand"] = ()
    out_of_service: tuple[str, ...] = ()
    each_out_of_service: tuple[str, ...] | Literal["all"] = ()
    #: By link: "open", "closed", or a speed or a setting.
    status: dict[str, Amount] = Field(default_factory=dict)

    @field_validator("fire_nodes", "out_of_service", "each_out_of_service", mode="before")
    @classmethod
    def _is_a_list(cls, value: object, info: ValidationInfo) -> object:
        words = {"fire_nodes": ("all", "demand"), "each_out_of_service": ("all",)}.get(str(info.field_name), ())
        if value == "all" and not words:
            raise ValueError('these links are all closed together. For each in turn, write each_out_of_service = "all"')
        return _list_or(value, *words)

    @property
    def where(self) -> str:
        """What an error calls it. A survey without a problem file has one case with no name."""
        return say("case '{name}'", name=self.name) if self.name else say("The survey")

    @property
    def has_fires(self) -> bool:
        return self.fire_flow is not None or bool(self.fire_nodes or self.fire_flow_by_tag or self.fire_flows)


class SizingKeys(Section):
    min_segment: Amount = "6m"
    design_velocity: Amount = "1.2m/s"
    #: With --split on loops: "existing" holds the flows of the model as it is; or a flow for each pipe.
    fixed_flows: Literal["existing"] | dict[str, Amount] | None = None
    #: For --method routes: the node that feeds each node.
    routes: dict[str, str] = Field(default_factory=dict)


class ObjectiveKeys(Section):
    slow_velocity: Amount = "0.6m/s"
    fast_velocity: Amount = "3m/s"
    excessive_velocity: Amount = "5m/s"
    graded_velocity: bool = False
    #: The pressure that resilience is measured from, if not the minimum pressure.
    required_pressure: Amount | None = None


class Band(Section):
    """A price of electricity between two times of day."""

    start: str
    end: str
    price: float


class Energy(Section):
    price: NotNegative | None = None
    bands: tuple[Band, ...] = ()


class BreakPressure(Section):
    """Where a chamber may be built, and its price. With neither `nodes` nor `tag`, it is at any junction."""

    cost: NotNegative
    nodes: tuple[str, ...] | Literal["all"] | None = None
    tag: str | None = None
    #: Also along any longer pipe, at equal distances no greater than this.
    spacing: Amount | None = None

    @field_validator("nodes", mode="before")
    @classmethod
    def _is_a_list(cls, value: object) -> object:
        return _list_or(value, "all")


class Problem(VersionedFile, LimitKeys):
    """A catalogue, limits, the pipes to size and the loading cases.

    Build one with keywords, `Problem(catalog="pipes.csv", min_pressure="30m")`, or read a problem
    file with `Problem.load`. A bare number is in the units of the .inp.
    """

    catalog: FilePath | None = None
    pipes: FilePath | None = None
    demand_nodes_only: bool = False
    #: Limits the work to one instant of a model that has a duration.
    at: str | None = None
    tank_tolerance: Amount = "0.05m"
    #: The share of its original inflow that a reservoir, or a tank without a duration, must still get.
    min_delivery: Share = 1
    #: Whether a limit that the original already breaks is held at the original's value.
    no_worse: bool = False
    #: Shown beside costs.
    currency: str = ""
    max_works: Count | None = None
    #: How many different bores may be laid.
    max_sizes: Annotated[Count, Field(ge=1)] | None = None
    #: Whether no pipe may be wider than the widest that feeds it at the peak.
    telescoping: bool = False
    max_static_pressure: Amount | None = None
    #: A pipe's class covers its static pressure times the factor, plus the allowance.
    surge_allowance: Amount = 0
    class_factor: Annotated[float, Field(ge=1, le=10)] = 1
    #: Whether a branch pipe that is too slow even in its smallest size may be laid in that.
    excuse_slow_pipes: bool = False
    break_pressure: BreakPressure | None = None
    prices: Prices = Prices()
    pump: PumpKeys | None = None
    #: With this, the cost is a year of pipes and of the model's own pumping.
    energy: Energy | None = None
    pipe_sets: tuple[PipeSet, ...] = ()
    cases: tuple[CaseKeys, ...] = ()
    sizing: SizingKeys = SizingKeys()
    objectives: ObjectiveKeys = ObjectiveKeys()

    @property
    def design_rules(self) -> tuple[str, ...]:
        """The rules that are stated on a design as a whole."""
        return tuple(name for name, free in _WITHOUT_RULES.items() if getattr(self, name) is not free)

    def without_rules(self, *names: str) -> "Problem":
        """With no names, without any."""
        return self.model_copy(update={name: _WITHOUT_RULES[name] for name in names or _WITHOUT_RULES})
