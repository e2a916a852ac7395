"""Where the EPANET 2.2 GUI would solve another network than the file describes.

The GUI does not hand a file to its engine. It reads the file with a reader of its own, Uimport.pas, and writes
another for the engine, with Uexport.pas. Each check here follows those two, and speaks only if a result may change.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from epanet_opt.errors import listing
from epanet_opt.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, Row, is_number, keyword
from epanet_opt.inp.links import is_disabled, pump_values, setting_factor
from epanet_opt.inp.naming import caseless
from epanet_opt.inp.options import OptionRows
from epanet_opt.inp.series import Series
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.units import MINUTE_S, show_clock

#: The values in a pipe's row, up to its status.
_PIPE_COLUMNS = 8


def gui_warnings(document: Document, network: Network, series: Series) -> list[str]:
    """Return a warning for each way in which the GUI would read a file otherwise than we did."""
    differences = (
        *_ids_alike_but_for_case(document),
        *_ids_with_commas(document),
        *_pressure_unit(document, network),
        *_roughness_section(document, network),
        *_rule_step(network),
        *_seconds_in_times(network),
        *_statuses(document, network),
        *_long_pipe_rows(document),
        *_single_demands(document, series),
        *_overflowing_curves(network),
        *_features_of_2_3(document, network),
    )
    return [
        say("{name}: the EPANET 2.2 GUI {difference}", name=network.name, difference=difference)
        for difference in differences
    ]


def _ids(document: Document, *sections: str) -> list[str]:
    return list(dict.fromkeys(row.tokens[0] for row in document.rows(*sections)))


def _groups_alike(names: list[str]) -> list[list[str]]:
    """Return each group of IDs that differ only in case, in the order given."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(caseless(name), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def _ids_alike_but_for_case(document: Document) -> Iterator[str]:
    """Name the IDs that the GUI confuses.

    It joins links to the first of such nodes, and runs such patterns or curves together. Links stay apart, but for the
    rows of [STATUS] and [ENERGY], which go to the first.
    """
    confused = _groups_alike(_ids(document, *NODE_SECTIONS))
    named_links = {*_ids(document, "STATUS"), *_words(document.rows("ENERGY"))}
    for group in _groups_alike(_ids(document, *LINK_SECTIONS)):
        if named_links.intersection(group[1:]):
            confused.append(group)
    for group in (*_groups_alike(_ids(document, "PATTERNS")), *_groups_alike(_ids(document, "CURVES"))):
        users = document.rows(*NODE_SECTIONS, "PUMPS", "VALVES", "DEMANDS", "ENERGY", "OPTIONS")
        if _words(users).intersection(group):
            confused.append(group)
    if confused:
        yield say(
            "takes IDs that differ only in case for the same: {names}. Rename one of each.",
            names=listing(" = ".join(group) for group in confused),
        )


def _words(rows: Iterable[Row]) -> set[str]:
    """Return all that some rows hold after their first column."""
    return {token for row in rows for token in row.tokens[1:]}


def _ids_with_commas(document: Document) -> Iterator[str]:
    rows = (row for section in (*NODE_SECTIONS, *LINK_SECTIONS, "PATTERNS", "CURVES") for row in document.rows(section))
    with_comma = (row for row in rows if "," in row.tokens[0])
    names = [row.tokens[0] for row in with_comma if f'"{row.tokens[0]}"' not in document.lines[row.line]]
    if names:
        yield say(
            "splits an ID at a comma, and so misreads the rows of {names}. Rename them.",
            names=listing(dict.fromkeys(names)),
        )


def _pressure_unit(document: Document, network: Network) -> Iterator[str]:
    units = network.units
    gui_unit = "psi" if units.is_us else "m"
    if units.pressure != gui_unit and _states_pressures(document, network):
        yield say(
            "ignores the option Pressure, and so reads the pressures of valves, controls, rules and demands in "
            "{gui_unit}, not in {unit}. Write them in {gui_unit}, and delete the option.",
            gui_unit=gui_unit,
            unit=units.symbol("pressure"),
        )


def _states_pressures(document: Document, network: Network) -> bool:
    """Return whether the file gives any pressure but zero, which is the same in every unit."""
    settings = [(link, network.setting[link]) for link in range(network.n_pipes, network.n_links)]
    settings += [(order.link, order.setting) for order in network.orders]
    pressure_valves = (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV)
    if any(network.link_kind[link] in pressure_valves and abs(setting) > 0 for link, setting in settings):
        return True
    if any(control.level != network.elevation_m[control.node] for control in network.pressure_controls):
        return True
    if any(len(row.tokens) > 3 and keyword(row.tokens[3], "PRES") for row in document.rows("RULES")):
        return True
    return network.options.pressure_driven is not None


class _LinkFinder:
    """Finds the links that the GUI takes a row of [ROUGHNESS] or [STATUS] to mean."""

    def __init__(self, document: Document, network: Network) -> None:
        self._first: dict[str, tuple[int, int]] = {}
        for row in document.rows(*LINK_SECTIONS):
            self._first.setdefault(caseless(row.tokens[0]), (network.link_index[row.tokens[0]], row.line))

    def links(self, row: Row) -> list[int]:
        """Return the links of a row, among those defined above it.

        An ID of digits is read as a number, so 007 means link 7. Two such IDs are a range.
        """
        first = _whole_number(row.tokens[0])
        if first == 0:
            names = [caseless(row.tokens[0])]
        elif len(row.tokens) == 3:
            numbers = range(first, _whole_number(row.tokens[1]) + 1)
            names = [name for name in self._first if _whole_number(name) in numbers and name[0] != "0"]
        else:
            names = [str(first)]
        found = (self._first[name] for name in names if name in self._first)
        return [link for link, line in found if line < row.line]


def _whole_number(text: str) -> int:
    """Return the number that the GUI reads, in 32 bits; or zero if it reads none."""
    if text.isascii() and text.isdigit() and int(text) < 2**31:
        return int(text)
    return 0


def _roughness_section(document: Document, network: Network) -> Iterator[str]:
    """Name the pipes in [ROUGHNESS]. One that has the same value there counts too, since a design may change it."""
    rows = [row for row in document.rows("ROUGHNESS") if len(row.tokens) > 1]
    if not rows:
        return
    finder = _LinkFinder(document, network)
    pipes = sorted({link for row in rows for link in finder.links(row) if link < network.n_pipes})
    if pipes:
        yield say(
            "obeys [ROUGHNESS], which we and the engines ignore, and so takes the roughness of {names} from there. "
            "Put the values that are meant in [PIPES], and delete that section.",
            names=listing(network.link_ids[pipe] for pipe in pipes),
        )


def _rule_step(network: Network) -> Iterator[str]:
    times = network.times
    in_gui_s = replace(times, rule_step_s=0).rule_interval_s
    if network.has_rules and times.duration_s and times.rule_interval_s != in_gui_s:
        yield say(
            "ignores Rule Timestep, and so tests the rules every {in_gui}, not every {here}. "
            "Delete that line to get its results.",
            in_gui=show_clock(in_gui_s),
            here=show_clock(times.rule_interval_s),
        )


def _seconds_in_times(network: Network) -> Iterator[str]:
    times = network.times
    if not times.duration_s:
        return
    that_matter = {}
    if network.tanks or network.has_rules:
        that_matter["Hydraulic Timestep"] = times.hydraulic_step_s
        that_matter["Report Timestep"] = times.report_step_s
    if network.patterns:
        that_matter["Pattern Timestep"] = times.pattern_step_s
        that_matter["Pattern Start"] = times.pattern_start_s
    if names := [name for name, time_s in that_matter.items() if time_s % MINUTE_S]:
        yield say("drops the seconds from {names}. Write whole minutes.", names=listing(names))


def _statuses(document: Document, network: Network) -> Iterator[str]:
    rows = document.rows("STATUS")
    if not rows:
        return
    finder = _LinkFinder(document, network)
    given: dict[int, list[str]] = {network.link_index[row.tokens[0]]: [] for row in rows}
    for row in rows:
        for link in finder.links(row):
            given.setdefault(link, []).append(row.tokens[1])
    own_rows = [row for section in LINK_SECTIONS for row in document.rows(section)]
    patterned = {pump.link for pump in network.pumps if pump.speed_pattern != NO_PATTERN}
    changed = [
        network.link_ids[link]
        for link, values in given.items()
        if link not in patterned and not _starts_alike(network, link, own_rows[link], values)
    ]
    if changed:
        yield say(
            "reads [STATUS] otherwise, and so starts {names} with another status or setting. "
            "Check them there, or put what is meant in their own rows.",
            names=listing(changed),
        )


def _starts_alike(network: Network, link: int, own: Row, values: list[str]) -> bool:
    """Return whether the GUI starts a link as we do, given the values of [STATUS] that it finds for it.

    It keeps the last word and the last number apart. So Open does not restore a pump's full speed, and a number
    neither opens a pump or valve nor closes a pipe.
    """
    status = network.status[link]
    if link < network.n_pipes:
        last = values[-1] if values else own.tokens[-1]
        return bool((keyword(last, "CLOSED") is not None) == (status == Status.CLOSED))
    words = [word for value in values if (word := keyword(value, "OPEN", "CLOSED"))]
    numbers = [value for value in values if is_number(value)]
    kind = network.link_kind[link]
    if words and (words[-1] == "CLOSED" or kind != LinkKind.PUMP):
        return bool(status == Status[words[-1]])
    if kind == LinkKind.PUMP:
        speed = numbers[-1] if numbers else pump_values(own).get("SPEE", "1")
        return bool(float(speed) == network.setting[link])
    if kind == LinkKind.GPV:
        return bool(status != Status.CLOSED)
    setting = float(numbers[-1] if numbers else own.tokens[5]) * setting_factor(kind, network.units)
    return bool(status == Status.ACTIVE and setting == network.setting[link])


def _long_pipe_rows(document: Document) -> Iterator[str]:
    long_rows = (row.tokens for row in document.rows("PIPES") if len(row.tokens) > _PIPE_COLUMNS)
    if names := [tokens[0] for tokens in long_rows if float(tokens[6]) or not keyword(tokens[7], "OPEN")]:
        yield say(
            "drops the minor loss and the status of {names}, whose rows go on after the status. "
            "Put a semicolon before the rest.",
            names=listing(names),
        )


def _single_demands(document: Document, series: Series) -> Iterator[str]:
    """Name the junctions whose only row in [DEMANDS] has no pattern. The GUI leaves them that of their own row."""
    rows = document.rows("DEMANDS")
    counts = Counter(row.tokens[0] for row in rows)
    bare = {row.tokens[0] for row in rows if len(row.tokens) == 2 and float(row.tokens[1]) != 0}
    default = series.factors(OptionRows(document).default_pattern())
    names = []
    for _, tokens in document.rows("JUNCTIONS"):
        if tokens[0] in bare and counts[tokens[0]] == 1 and len(tokens) > 3 and series.factors(tokens[3]) != default:
            names.append(tokens[0])
    if names:
        yield say(
            "keeps the pattern that [JUNCTIONS] gives {names}, though their rows in [DEMANDS] replace it with the "
            "default. Name the pattern in [DEMANDS].",
            names=listing(names),
        )


def _overflowing_curves(network: Network) -> Iterator[str]:
    if names := [network.node_ids[tank.node] for tank in network.tanks if tank.can_overflow and tank.volume_curve]:
        yield say(
            "loses the volume curve of a tank that can overflow, and so may refuse to run {names}. "
            "To run it there, give it a diameter in place of the curve.",
            names=listing(names),
        )


def _features_of_2_3(document: Document, network: Network) -> Iterator[str]:
    features = []
    if network.leak_m3_s.any():
        features.append("[LEAKAGE]")
    if network.emitter_m3_s.any() and not network.options.emitter_backflow:
        features.append("Backflow Allowed")
    if any(is_disabled(row) for row in document.rows("CONTROLS", "RULES")):
        features.append("DISABLED")
    if features:
        yield say(
            "does not know {names}, and so refuses the file or runs it without. Use EPANET 2.3.",
            names=listing(features),
        )
