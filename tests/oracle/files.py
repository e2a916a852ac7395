"""Write a problem as the files that a user would give."""

import json

from oracle.inp import clock, inp_text
from oracle.units import LPS, Units

LIMIT_UNITS = {"pressure": "m", "velocity": "m/s", "loss": "m/m"}


def write_problem(problem, folder):
    """Return the paths of the model and of the problem file."""

    def table(name, rows):
        if not rows:
            return None
        columns = list(dict.fromkeys(key for row in rows for key, cell in row.items() if cell is not None))
        lines = [columns, *([_cell(row.get(column)) for column in columns] for row in rows)]
        (folder / name).write_text("".join(",".join(line) + "\n" for line in lines))
        return name

    shared = [row | {"case": case.name} for case in problem.cases for row in _rows(case.shared_rows)]
    twins = [
        {"pipe": each.ids[0], "parallel_to": each.parallel_to, "actions": "parallel"}
        for each in problem.sets
        if each.parallel_to
    ]
    text = toml_keys(
        catalog=table("catalog.csv", [_product(n, product) for n, product in enumerate(problem.catalog, 1)]),
        limits=table("limits.csv", _rows(problem.rows) + shared),
        pipes=table("pipes.csv", twins),
        demand_nodes_only=problem.demand_nodes_only or None,
        at=_time(problem.at),
        no_worse=problem.no_worse or None,
        max_works=problem.max_works,
        max_sizes=problem.max_sizes,
        telescoping=problem.telescoping or None,
        max_static_pressure=problem.max_static and f"{problem.max_static}m",
        surge_allowance=f"{problem.surge}m" if problem.surge else None,
        class_factor=None if problem.class_factor == 1 else problem.class_factor,
        tank_tolerance=None if problem.tank_tolerance == 0.05 else f"{problem.tank_tolerance}m",
        min_delivery=None if problem.min_delivery == 1 else problem.min_delivery,
        **_limits(problem.limits),
    )
    text += "".join(_pipe_set(each) for each in problem.sets if not each.parallel_to)
    for case in problem.cases:
        key = case.table if any("demand" in row for row in case.rows.values()) else "limits"
        text += _case(case, problem.network) + toml_keys(**{key: table(f"{case.name}.csv", _rows(case.rows))})
    if problem.annuity:
        text += "\n[prices]\n" + toml_keys(interest=problem.annuity[0], life_years=problem.annuity[1])
    if problem.energy_price:
        text += "\n[energy]\n" + toml_keys(price=problem.energy_price)
    if problem.chamber_sites:
        text += "\n[break_pressure]\n" + toml_keys(cost=problem.chamber_price, nodes=list(problem.chamber_sites))
    if problem.pump:
        text += _pump(problem.pump)
    (folder / "problem.toml").write_text(text)
    (folder / "network.inp").write_text(inp_text(problem.network))
    return folder / "network.inp", folder / "problem.toml"


def _cell(value):
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def toml_keys(**values):
    return "".join(f"{key} = {_toml(value)}\n" for key, value in values.items() if value not in (None, [], {}))


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)


def _time(at):
    return clock(at) if isinstance(at, int) else at


def _limits(limits):
    return {key: f"{value:.12g} {LIMIT_UNITS[key.split('_')[-1]]}" for key, value in limits.items()}


def _rows(rows):
    column = lambda key, value: ("demand_lps", value / LPS) if key == "demand" else (f"{key}_m", value)
    return [{"node": node} | dict(column(*item) for item in row.items()) for node, row in rows.items()]


def _product(number, product):
    return {
        "name": f"S{number}",
        "diameter_mm": product.bore * 1000,
        "cost_per_m": product.price,
        "roughness": product.roughness,
        "pressure_class_m": product.pressure_class,
        "cleaning_cost_per_m": product.cleaning,
    }


def _pipe_set(each):
    return "\n[[pipe_sets]]\n" + toml_keys(
        ids=each.ids,
        actions=list(each.actions),
        same_size=each.same_size or None,
        max_diameter=each.max_diameter and f"{each.max_diameter}m",
        price_factor=None if each.price_factor == 1 else each.price_factor,
    )


def _case(case, network):
    unit = lambda link: Units(network).setting(network.links[link].kind)
    return "\n[[cases]]\n" + toml_keys(
        name=case.name,
        at=_time(case.at),
        demand_multiplier=None if case.multiplier == 1 else case.multiplier,
        fire_flow=f"{case.fire_flow / LPS:.12g} l/s" if case.fire_nodes else None,
        fire_nodes=case.fire_word or case.fire_nodes,
        each_out_of_service="all" if case.each_out else None,
        out_of_service=case.out_of_service,
        status={link: to if isinstance(to, str) else to / unit(link) for link, to in case.status.items()},
        **_limits(case.limits),
    )


def _pump(pump):
    energy = {key: getattr(pump, key) for key in ("energy_price", "hours_per_year", "efficiency")}
    return "\n[pump]\n" + toml_keys(
        source=pump.source,
        write_as=pump.write_as,
        max_head=f"{pump.max_head}m",
        price_per_m=pump.price_per_m or None,
        fixed_price=pump.fixed_price or None,
        price_list=[[f"{head}m", price] for head, price in pump.price_list],
        **(energy if pump.energy_price else {}),
    )
