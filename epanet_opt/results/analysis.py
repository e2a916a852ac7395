"""From an analysis to its result."""

from epanet_opt.analysis.steady_state import Solved
from epanet_opt.analysis.validation import Compared
from epanet_opt.language import say
from epanet_opt.results.hydraulic_tables import hydraulic_tables
from epanet_opt.results.kinds import SolveResult, ValidationResult
from epanet_opt.results.tables import Table
from epanet_opt.units import Units, show_clock

_ITERATIONS = {
    "iteration": "number",
    "loop": "number",
    "pipe": "text",
    "flow": "flow",
    "head_loss": "length",
    "gradient_s_m2": "number",
    "correction": "flow",
}


_COMPARISONS = {
    **dict.fromkeys(("file", "time", "engine", "verdict"), "text"),
    **{"head_difference_mm": "number", "node": "text", "flow_difference": "flow", "link": "text"},
}
_OVER_TIME = {"level_difference_mm": "number", "tank": "text", "energy_difference_percent": "number"}


def solve_result(solved: Solved) -> SolveResult:
    network, state = solved.network, solved.state
    tables = {} if solved.corrections is None else {"iterations": Table.from_rows(_ITERATIONS, solved.corrections)}
    tables |= hydraulic_tables(
        network,
        state.head_m,
        state.flow_m3_s,
        state.status,
        solved.loading.demand_m3_s,
        say("at {time}", time=show_clock(solved.loading.time_s)),
    )
    return SolveResult(
        network=network,
        units=network.units,
        tables=tables,
        warnings=solved.warnings,
        time_s=solved.loading.time_s,
        converged=state.converged,
        method=solved.method,
    )


def validation_result(compared: Compared) -> ValidationResult:
    if compared.levels is None:
        tables = {"comparisons": Table.from_rows(_COMPARISONS | {"note": "text"}, compared.rows)}
    else:
        engines = ("ours", "epanet_2_2", "epanet_2_3")
        levels = dict.fromkeys(("file", "tank", "time"), "text") | dict.fromkeys(engines, "length")
        energy = dict.fromkeys(("file", "pump"), "text") | {f"{name}_kwh": "number" for name in engines}
        tables = {
            "comparisons": Table.from_rows(_COMPARISONS | _OVER_TIME | {"note": "text"}, compared.rows),
            "levels": Table.from_rows(levels, compared.levels),
            "energy": Table.from_rows(energy, compared.energies),
        }
    return ValidationResult(
        tables=tables,
        units=Units("LPS", "m"),
        warnings=compared.warnings,
        agrees=compared.agrees,
        refused=compared.refused,
    )
