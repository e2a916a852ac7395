"""Text to `Network`."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from epanet_opt.errors import InputError, listing
from epanet_opt.files import PathLike, read_bytes
from epanet_opt.inp.dialect import quirks
from epanet_opt.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, keyword, parsed
from epanet_opt.inp.faults import LenientDocument
from epanet_opt.inp.gui import gui_warnings
from epanet_opt.inp.lengths import doubt_about_lengths
from epanet_opt.inp.links import Links
from epanet_opt.inp.nodes import Nodes
from epanet_opt.inp.options import OptionRows, read_times
from epanet_opt.inp.rules import RuleReader
from epanet_opt.inp.series import Series
from epanet_opt.inp.translations import translate
from epanet_opt.language import say
from epanet_opt.network.graph import cut_off, doubt_about_diameters
from epanet_opt.network.model import NO_PATTERN, Curve, Network, Pump, roughness_factor
from epanet_opt.units import Units

MAX_FILE_MB = 100
_USUAL_EFFICIENCY = 0.75


def read_inp(path: PathLike) -> Network:
    """Read an EPANET .inp file. Raises `InputError`, naming the line, if it cannot be used."""
    return parse_inp(read_bytes(path, MAX_FILE_MB), str(path), Path(path))


def parse_inp(data: bytes, name: str, path: Path | None = None) -> Network:
    """Read the bytes of an .inp. `name` stands for them in messages."""
    document = parsed(data, name)
    try:
        return _read(document, data, path)
    except InputError as first:
        lenient = LenientDocument(document)
        # The values that stand in for faulty ones may lead anywhere.
        with (
            contextlib.suppress(LookupError, ValueError, ArithmeticError),
            np.errstate(all="ignore"),
            lenient.going_on(),
        ):
            _read(lenient, data, path)
        raise (lenient.all_faults() if len(lenient.faults) > 1 else first) from None


def _read(document: Document, data: bytes, path: Path | None) -> Network:
    name = document.name
    _check_whole(document)
    document, translated = translate(document)
    given = OptionRows(document)
    units = given.units()
    series = Series(document)
    nodes = Nodes(document, units, series)
    links = Links(document, units, series, nodes)
    pumps, demand_charge = _read_energy(document, units, series, links)
    options = given.options(units, demand_charge)
    length_m = links.pipe_column(3, "length") * units.length_m
    default_pattern = given.default_pattern()
    demands = nodes.demands(series.pattern_index.get(default_pattern, NO_PATTERN))

    warnings = [say("EPANET may reject {name}: {quirk}.", name=name, quirk=quirk) for quirk in quirks(document)]
    warnings += (*translated, *nodes.warnings, *links.warnings)
    if "UNIT" not in given.rows:
        warnings.append(say("{name} names no units. As in EPANET, GPM, feet and inches are assumed.", name=name))
    if default_pattern != "1" and default_pattern not in series.pattern_index:
        warnings.append(
            say(
                "{name}: the default pattern '{default_pattern}' is not defined, so a factor of 1 is used.",
                name=name,
                default_pattern=default_pattern,
            )
        )

    network = Network(
        name=name,
        path=path,
        source=data,
        title=next((document.lines[row.line].strip() for row in document.rows("TITLE")), ""),
        units=units,
        options=options,
        times=read_times(document),
        node_ids=tuple(nodes.index),
        n_junctions=nodes.n_junctions,
        elevation_m=nodes.elevation_m,
        head_pattern=nodes.head_pattern,
        demands=demands,
        emitter_m3_s=nodes.emitters_m3_s(options.emitter_exponent),
        tanks=tuple(nodes.tanks),
        link_ids=tuple(links.index),
        n_pipes=links.n_pipes,
        link_kind=links.kind,
        start_node=links.start,
        end_node=links.end,
        status=links.status,
        setting=links.setting,
        length_m=length_m,
        diameter_m=links.pipe_column(4, "diameter") * units.diameter_m,
        roughness=links.pipe_column(5, "roughness") * roughness_factor(options.friction, units),
        minor_loss=links.minor_loss,
        leak_m3_s=links.leaks_m3_s(length_m),
        pumps=pumps,
        valve_diameter_m=links.valve_diameter_m,
        valve_minor_loss=links.valve_minor_loss,
        valve_curves=links.valve_curves,
        patterns=series.patterns,
        controls=links.controls(),
        rules=RuleReader(document, units, nodes, links).read(),
        link_tags=_tags(document, "LINK", links.index),
        node_tags=_tags(document, "NODE", nodes.index),
        warnings=tuple(warnings),
        fixed_level_m=nodes.fixed_level_m,
    )
    stranded = np.flatnonzero(cut_off(network))
    if stranded.size and nodes.n_junctions < len(nodes.rows) and not document.has_loose_ends:
        names = listing(network.node_ids[node] for node in stranded)
        raise document.error(
            nodes.rows[stranded[0]], f"no link joins {names} to a reservoir or tank. Connect or delete them."
        )
    if isinstance(document, LenientDocument):
        return network
    doubts = filter(None, (doubt_about_diameters(network), doubt_about_lengths(document, network)))
    return replace(network, warnings=(*network.warnings, *doubts, *gui_warnings(document, network, series)))


def _tags(document: Document, kind: str, index: Mapping[str, int]) -> dict[int, str]:
    rows = (row.tokens for row in document.rows("TAGS"))
    return {index[x[1]]: x[2] for x in rows if len(x) > 2 and keyword(x[0], kind) and x[1] in index}


def _check_whole(document: Document) -> None:
    name = document.name
    if not document.rows(*NODE_SECTIONS):
        raise InputError(f"{name} defines no nodes. In EPANET, use File > Export > Network to get an .inp.")
    # Cut before its options, an SI file would be read in US units.
    if "END" not in document.headings and not any(keyword(x.tokens[0], "UNIT") for x in document.rows("OPTIONS")):
        raise InputError(
            f"{name} seems cut short: it stops at line {len(document.lines)}, with no units and no [END]. "
            "Export it again, or add them."
        )
    if not document.rows("RESERVOIRS", "TANKS"):
        with document.going_on():
            raise InputError(f"{name} has no reservoir or tank. Add a source of water.")
    if not document.rows(*LINK_SECTIONS):
        raise InputError(f"{name} has no pipes. Check that the file is whole.")


def _read_energy(document: Document, units: Units, series: Series, links: Links) -> tuple[tuple[Pump, ...], float]:
    """Return the pumps with their prices of energy, and the charge on peak power."""
    everyone = -1
    price, pattern, demand_charge = {everyone: 0.0}, {everyone: NO_PATTERN}, 0.0
    efficiency: dict[int, Curve] = {everyone: ((0.0, _USUAL_EFFICIENCY),)}
    for row in document.rows("ENERGY"):
        with document.going_on():
            scope, last = keyword(row.tokens[0], "GLOB", "PUMP", "DEMAN"), len(row.tokens) - 1
            if scope == "DEMAN":
                demand_charge = document.number(row, last, "charge")
            elif scope and last >= 2:
                who = everyone if scope == "GLOB" else document.lookup(row, 1, "pump", links.index)
                if keyword(row.tokens[last - 1], "PRICE"):
                    price[who] = document.number(row, last, "price")
                elif keyword(row.tokens[last - 1], "PATT"):
                    pattern[who] = series.pattern(row, last)
                elif who == everyone:
                    efficiency[who] = ((0.0, document.positive(row, last, "efficiency") / 100),)
                else:
                    efficiency[who] = series.curve(row, last, units.flow_m3_s, 0.01)
    pumps = tuple(
        replace(
            pump,
            energy_price=price.get(pump.link) or price[everyone],
            price_pattern=pattern.get(pump.link, pattern[everyone]),
            efficiency=efficiency.get(pump.link, efficiency[everyone]),
        )
        for pump in links.pumps
    )
    return pumps, demand_charge
