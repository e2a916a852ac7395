"""A schedule, written into the model as timed controls."""

from epanet_opt.inp import Editor
from epanet_opt.inp.document import keyword
from epanet_opt.inp.links import setting_factor
from epanet_opt.inp.superseding import supersede
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.operation.model.schedule import Schedule, Setting, Switch, orders
from epanet_opt.units import show_clock


def write_schedule(
    network: Network, switches: tuple[Switch, ...], schedule: Schedule
) -> tuple[Network, tuple[str, ...]]:
    """Return the model run by a schedule, and what that supersedes. Superseded lines stay, as comments."""
    editor = Editor(network)
    links = {order[0] for switch in switches for order in switch.positions[0]}
    superseded = supersede(editor, {network.link_ids[link] for link in links})
    for pump in network.pumps:
        if pump.link in links and pump.speed_pattern != NO_PATTERN:
            row = editor.link_rows[pump.link]
            column = next(i for i in range(3, len(row.tokens), 2) if keyword(row.tokens[i], "PATT"))
            editor.remove(row, slice(column, column + 2))
            superseded.append(
                f"line {row.line + 1}: the speed pattern {row.tokens[column + 1]} of pump {row.tokens[0]}"
            )
    given: dict[int, Setting] = {}
    for time_s, mode in schedule:
        for order in orders(switches, mode):
            link, status, setting = order
            if given.get(link) != order:
                given[link] = order
                has_value = status == Status.ACTIVE or (
                    network.link_kind[link] == LinkKind.PUMP and setting not in (0, 1)
                )
                action = setting / setting_factor(network.link_kind[link], network.units) if has_value else status.name
                editor.add("CONTROLS", ["LINK", network.link_ids[link], action, "AT", "TIME", show_clock(time_s)])
    return editor.to_network(), tuple(superseded)
