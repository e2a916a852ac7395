"""A schedule, written into the model as timed controls."""

from epanet_opt.errors import InputError
from epanet_opt.inp import Editor
from epanet_opt.inp.document import Row, keyword
from epanet_opt.inp.links import is_disabled, setting_factor
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.operation.model.schedule import Order, Schedule, Switch, orders
from epanet_opt.units import show_clock


def write_schedule(
    network: Network, switches: tuple[Switch, ...], schedule: Schedule
) -> tuple[Network, tuple[str, ...]]:
    """Return the model run by a schedule, and what that supersedes. Superseded lines stay, as comments."""
    editor = Editor(network)
    links = {order[0] for switch in switches for order in switch.positions[0]}
    names, superseded = {network.link_ids[link] for link in links}, []
    for row in editor.document.rows("CONTROLS"):
        if row.tokens[1] in names and not is_disabled(row):
            editor.comment_out(row)
            superseded.append(f"line {row.line + 1}: {' '.join(row.tokens)}")
    superseded += _supersede_rules(editor, names)
    for pump in network.pumps:
        if pump.link in links and pump.speed_pattern != NO_PATTERN:
            row = editor.link_rows[pump.link]
            column = next(i for i in range(3, len(row.tokens), 2) if keyword(row.tokens[i], "PATT"))
            editor.remove(row, slice(column, column + 2))
            superseded.append(
                f"line {row.line + 1}: the speed pattern {row.tokens[column + 1]} of pump {row.tokens[0]}"
            )
    given: dict[int, Order] = {}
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


def _supersede_rules(editor: Editor, names: set[str]) -> list[str]:
    """Take the scheduled links out of the rules. A rule with nothing left to do goes whole."""
    rules: list[list[Row]] = []
    for row in editor.document.rows("RULES"):
        rules += [[]] if keyword(row.tokens[0], "RULE") or not rules else []
        rules[-1].append(row)
    superseded = []
    for rule in rules:
        clauses: dict[str, list[Row]] = {"THEN": [], "ELSE": []}
        clause = None
        for row in rule:
            clause = clause if keyword(row.tokens[0], "AND") else keyword(row.tokens[0], *clauses)
            if clause and len(row.tokens) > 2:
                clauses[clause].append(row)
        going = [row for rows in clauses.values() for row in rows if row.tokens[2] in names]
        staying = {word: [row for row in rows if row not in going] for word, rows in clauses.items()}
        title = f"line {rule[0].line + 1}: {' '.join(rule[0].tokens)}"
        if going and staying["ELSE"] and not staying["THEN"]:
            raise InputError(f"{editor.document.name}, {title} would keep only its ELSE part. Split it into two rules.")
        for row in going if staying["THEN"] or not going else rule:
            editor.comment_out(row)
        for word, rows in staying.items():
            if going and rows:
                editor.set(rows[0], 0, word)
        superseded += [title + (", its actions on scheduled links" if staying["THEN"] else "")] * bool(going)
    return superseded
