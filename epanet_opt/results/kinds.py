"""What the commands return. Everything is in SI; `to_dict` is what `--json` prints."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from epanet_opt.limits.violation import Violation
from epanet_opt.network import Network
from epanet_opt.results.courses import Course
from epanet_opt.results.profiles import Profile
from epanet_opt.results.tables import Column, Table
from epanet_opt.units import Units
from epanet_opt.verification.long_run import Lapse, LongRun


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    #: Each has `to_pandas()`.
    tables: Mapping[str, Table] = field(repr=False)
    units: Units = field(repr=False)
    warnings: tuple[str, ...] = ()
    #: For reports: the name and a digest of each file that was read; the currency; and the simulations.
    inputs: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    currency: str = field(default="", repr=False)
    courses: tuple[Course, ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data."""
        values = {each.name: _plain(getattr(self, each.name)) for each in fields(self) if each.repr}
        by_id = ("nodes", "links", "hydrants", "outages")
        return values | {name: x.by_id() if name in by_id else list(x.records()) for name, x in self.tables.items()}


def title_in(result: Result, column: Column) -> str:
    """Return a column's heading for people, with the result's units and currency."""
    return column.title(result.units, result.currency, getattr(result, "is_annual", False))


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Violation | LongRun | Lapse):
        return _plain(asdict(value))
    if isinstance(value, float) and value - value != 0:
        return None
    return str(value) if isinstance(value, Path) else value


@dataclass(frozen=True, eq=False, kw_only=True)
class SolveResult(Result):
    """Tables: nodes, links; and for Hardy Cross, iterations."""

    network: Network = field(repr=False)
    time_s: int
    converged: bool
    method: str


@dataclass(frozen=True, eq=False, kw_only=True)
class ValidationResult(Result):
    """Table: comparisons, one row for each file and engine; for whole simulations, also levels and energy."""

    agrees: bool
    #: Why each file that could not be read was refused.
    refused: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyResult(Result):
    """Table: hydrants, or outages; worst first."""

    network: Network = field(repr=False)
    #: The rows that break a limit. For hydrants, at their required flow.
    failing: int
    #: The rows that EPANET solved too, and those of them that have its figures because ours differed.
    checked: int
    replaced: int
    verified_by: str
    limits: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignResult(Result):
    """A design and EPANET's verdict on it. Tables: nodes, links, bill, changes; and those that apply."""

    #: The network with the design in it. `write_inp` saves it.
    network: Network = field(repr=False)
    #: True only if EPANET, converged tightly, finds every limit met in every condition.
    feasible: bool
    cost: float
    violations: tuple[Violation, ...]
    verified_by: str
    #: How many steady states EPANET solved for its verdict.
    verified_steps: int
    #: The junction with the least pressure to spare: `value` is its pressure and `bound` its minimum.
    critical: Violation | None
    #: resilience, todini, velocity and surplus (in m), each at its worst over the conditions.
    indices: Mapping[str, float]
    #: The limits in words, for reports.
    limits: tuple[str, ...]
    #: Whether it still holds when EPANET runs it on for a month. None for a model without tanks or without a
    #: duration, and if the long run was cut short; `long_run` has the details.
    lasts: bool | None = None
    long_run: LongRun | None = None
    #: The case and the time of the tables nodes and links.
    shown_at: str = ""
    profile: Profile | None = field(default=None, repr=False)
    #: The sum over junctions of the most that each falls below its stated minimum; and that before the works.
    shortfall_m: float = 0.0
    existing_shortfall_m: float | None = None
    budget: float | None = None
    #: The junctions with a new break-pressure chamber.
    chambers: tuple[str, ...] = ()
    #: For telescoping and max_sizes: the `cost` that the rule adds, and whether that is `proven`.
    rule_costs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    #: Whether the design was asked for even if it breaks limits, and so is written all the same.
    accepts_shortfall: bool = False
    method: str | None = None
    #: For `pick`: the number of the member.
    member: int | None = None
    seed: int | None = None
    evaluations: int = 0
    seconds: float = 0.0
    interrupted: bool = False
    #: "optimal" or "infeasible", where that is proven.
    proven: str | None = None
    lower_bound: float | None = None
    existing_cost: float | None = None
    #: Whether the catalogue lacks some of the existing sizes.
    existing_is_estimated: bool = field(default=False, repr=False)
    conventional_cost: float | None = None
    added_head_m: float | None = None
    #: Whether the costs are those of a year.
    is_annual: bool = False
    #: What the pumps use over the simulation, with this design and in the original.
    energy_kwh: float | None = None
    existing_energy_kwh: float | None = None
    #: With added head: the cost as pipes, energy and pump. With [energy]: as pipes and energy.
    cost_parts: Mapping[str, float] = field(default_factory=dict)
    #: The cases and times that the design was sized against, and that bind it.
    governing: tuple[str, ...] = ()
    #: Seconds from the start, and cost, at each improvement.
    history: tuple[tuple[float, float], ...] = ()
    output: Path | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FrontResult(Result):
    """Tables: front, history. The diameters are in `diameters_m`, members x pipes."""

    network: Network = field(repr=False)
    diameters_m: Any = field(repr=False)
    #: Members x pipes: whether it is laid, resized or cleaned.
    works: Any = field(default=None, repr=False)
    feasible: bool
    objectives: tuple[str, ...]
    algorithm: str
    seed: int
    evaluations: int
    seconds: float
    interrupted: bool
    verified_by: str
    #: The number of the suggested member; members count from 1.
    knee: int | None
    #: The objectives of the design in the file, and whether it is feasible; None for placeholders.
    existing: Mapping[str, float] | None
    #: If no member is feasible: what the nearest design breaks.
    violations: tuple[Violation, ...]
    limits: tuple[str, ...]
    output: Path | None
    #: Whether the costs are those of a year.
    is_annual: bool = False
    #: Whether shortfall is an objective. Only the members that the front marks `feasible` then meet every limit.
    accepts_shortfall: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepResult(Result):
    """Table: points."""

    name: str
    parameter: str
    seed: int
    interrupted: bool
    limits: tuple[str, ...]
    output: Path | None = None
    is_annual: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class DispatchResult(Result):
    """Tables: costs, schedule, tanks, marginal_costs, flows; a model's pumps; and any shortfalls."""

    name: str
    #: The model with the plan's controls in it; None for a system given as tables.
    network: Network | None = field(repr=False)
    feasible: bool
    #: The replay's cost where there is a model, else the programme's.
    cost: float | None
    estimated_cost: float | None
    #: What the model's own controls cost in EPANET, and whether they meet the limits.
    existing_cost: float | None = None
    existing_feasible: bool | None = None
    verified_by: str | None = None
    #: Whether it still holds when EPANET runs it on for a month. None for a model without tanks or without a
    #: duration, and if the long run was cut short; `long_run` has the details.
    lasts: bool | None = None
    long_run: LongRun | None = None
    #: What fails, or which capacities bind, in words.
    findings: tuple[str, ...] = ()
    #: The limits and rules in words, for reports.
    limits: tuple[str, ...] = ()
    #: The controls and rules that the plan replaces.
    superseded: tuple[str, ...] = ()
    #: Whether, under the model's own controls, EPANET fills a full tank or draws on an empty one.
    existing_loses_water: bool = False
    seed: int | None = None
    evaluations: int = 0
    seconds: float = 0.0
    interrupted: bool = False
    output: Path | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ApplyResult(Result):
    """Table: changes. Nothing is judged."""

    network: Network = field(repr=False)
    output: Path | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class StartResult(Result):
    """Table: summary, for a model."""

    files: tuple[Path, ...]
    #: What to run next.
    commands: tuple[str, ...]
