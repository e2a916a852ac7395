"""Dispatch: the published problems, each under its own rules and judged on the toolkit; and other models."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from epanet import toolkit as en

import epanet_opt
from benchmarks.harness import Setting, command, heading, row
from benchmarks.problems import EXAMPLES
from benchmarks.toolkit import Toolkit, read_columns
from epanet_opt.epanet.engines import installed_network

#: Poormond's rules have no pressures, and its best known schedule for day 5 takes two pumps' inlets below zero.
_NO_LIMIT_M = -20


def _clock(minutes: int) -> str:
    return f'"{minutes // 60}:{minutes % 60:02}"'


@dataclass(frozen=True)
class Published:
    name: str
    network: Path
    best: float
    #: Units of the file's prices in one of the published cost.
    cents: int = 1
    tolerance_m: float = 0.0
    most_starts: int | None = None
    wraps: bool = False
    #: If pumps switch only between periods. Tanks may then not stand full either.
    period_min: int = 0
    least_run_min: int = 0
    #: At demand nodes; and by node.
    pressure_m: float | None = None
    limits: Path | None = None
    most_flow_lps: dict[str, float] = field(default_factory=dict)
    #: In place of our own floor at the pumps' inlets.
    others_m: float | None = None

    def problem(self) -> str:
        keys = {
            "tank_tolerance": self.tolerance_m,
            "max_starts": self.most_starts,
            "starts_wrap": str(self.wraps).lower(),
            "min_run": _clock(self.least_run_min) if self.least_run_min else None,
            "min_pressure": self.pressure_m or self.others_m,
            "demand_nodes_only": "true" if self.pressure_m else None,
            "max_pump_flow": "{" + ", ".join(f'"{x}" = {y}' for x, y in self.most_flow_lps.items()) + "}",
            "limits": self.limits and f"'{self.limits.resolve()}'",
        }
        if self.period_min:
            keys |= {"whole_periods": "true", "period_length": _clock(self.period_min), "tanks_may_fill": "false"}
        return "".join(f"{key} = {value}\n" for key, value in keys.items() if value is not None)


def _published(setting: Setting) -> Iterator[Published]:
    for each in setting.chosen("van_zyl", "anytown_modified", "poormond", "d_town"):
        file = each.network.with_name
        if each.name == "van_zyl":
            yield Published("Van Zyl", each.network, 325.14, most_starts=3, pressure_m=20)
        elif each.name == "anytown_modified":
            yield Published("Anytown", each.network, 3575.54, 100, 0, 3, True, 60, limits=file("limits.csv"))
        elif each.name == "d_town":
            yield Published("D-Town", file("published_guidolin.inp"), 4173.49, 100, 0.02, pressure_m=25)
        elif each.name == "poormond":
            pumps = read_columns(file("pumps.csv"))
            most = dict(zip(pumps["pump"], map(float, pumps["max_flow_lps"])))
            for day, best in enumerate((114.70, 114.24, 127.49, 139.08, 101.92), 1):
                path = file(f"network_day{day}.inp") if day > 1 else each.network
                yield Published(
                    f"Poormond, day {day}", path, best, 1, 0, 6, False, 30, 60, most_flow_lps=most, others_m=_NO_LIMIT_M
                )


def _replay(kit: Toolkit) -> dict[str, np.ndarray]:
    pumps, rows = np.array(kit.pumps) - 1, []
    en.initH(kit.project, en.INITFLOW)
    while not rows or rows[-1]["step_s"]:
        state = {"time_s": en.runH(kit.project), "level": kit.nodes(en.HEAD).copy()}
        state["level"] -= kit.nodes(en.ELEVATION)
        state |= {
            name: kit.links(code)[pumps] for name, code in (("kw", en.ENERGY), ("flow", en.FLOW), ("speed", en.SETTING))
        }
        rows.append(state | {"step_s": en.nextH(kit.project)})
    return {key: np.array([each[key] for each in rows]) for key in rows[0]}


def _cost(kit: Toolkit, run: dict[str, np.ndarray]) -> float:
    project, total = kit.project, 0.0
    period = (run["time_s"] + en.gettimeparam(project, en.PATTERNSTART)) // en.gettimeparam(project, en.PATTERNSTEP)
    for pump, kw in zip(kit.pumps, run["kw"].T):
        price = en.getlinkvalue(project, pump, en.PUMP_ECOST) or en.getoption(project, en.GLOBALPRICE)
        pattern = int(en.getlinkvalue(project, pump, en.PUMP_EPAT) or en.getoption(project, en.GLOBALPATTERN))
        factors = [
            en.getpatternvalue(project, pattern, k % en.getpatternlen(project, pattern) + 1) for k in period.tolist()
        ]
        total += price * (factors * kw) @ run["step_s"] / 3600
    return total


def _broken(rules: Published, kit: Toolkit, run: dict[str, np.ndarray]) -> Iterator[str]:
    """All these files are in metres."""
    project, level, time_s = kit.project, run["level"], run["time_s"]
    for tank in (i for i in range(kit.n_nodes) if en.getnodetype(project, i + 1) == en.TANK):
        least, most = (en.getnodevalue(project, tank + 1, code) for code in (en.MINLEVEL, en.MAXLEVEL))
        yield from ["ends low"] * int(level[-1, tank] < level[0, tank] - rules.tolerance_m - 1e-9)
        yield from ["empty"] * int(level[1:, tank].min() <= least)
        yield from ["full"] * int(rules.period_min and level[1:, tank].max() >= most)
    least_m = np.where(kit.nodes(en.BASEDEMAND) > 0, rules.pressure_m or 0, -np.inf)
    for node, value in zip(*read_columns(rules.limits).values()) if rules.limits else ():
        least_m[en.getnodeindex(project, node) - 1] = float(value)
    yield from ["pressure"] * int((level < least_m)[:, : kit.n_junctions].any())
    for pump, is_on, flow in zip(kit.pumps, run["speed"][:-1].T > 0, run["flow"].T):
        changes = np.flatnonzero(is_on != np.roll(is_on, 1))
        within = changes[changes > 0]
        yield from ["starts"] * int(is_on[changes if rules.wraps else within].sum() > (rules.most_starts or np.inf))
        yield from ["short run"] * int((np.diff(time_s[within])[is_on[within[:-1]]] < 60 * rules.least_run_min).any())
        yield from ["off the period"] * int(rules.period_min and (time_s[within] % (60 * rules.period_min)).any())
        yield from ["flow"] * int(flow.max() > rules.most_flow_lps.get(en.getlinkid(project, pump), np.inf))


def run_records(setting: Setting) -> None:
    columns = "Best known", "Median", "Best", "Worst", "Median to best known", "Rules broken", "Longest run, s"
    heading(f"Dispatch in {setting.seconds:g} s, {setting.seeds} seeds", "Problem", *columns)
    problem, plan = setting.scratch / "dispatch.toml", setting.scratch / "plan.inp"
    for rules in _published(setting):
        problem.write_text(rules.problem())
        costs, broken, longest_s = [], set(), 0.0
        for seed in range(setting.seeds):
            plan.unlink(missing_ok=True)
            budget = "--time-limit", setting.seconds, "--jobs", setting.jobs, "--seed", seed
            longest_s = max(
                longest_s, command("dispatch", rules.network, "--problem", problem, "-o", plan, *budget).seconds
            )
            if not plan.exists():
                costs.append(np.inf)
                continue
            kit = Toolkit(plan, None)
            run = _replay(kit)
            costs.append(_cost(kit, run) / rules.cents)
            broken.update(_broken(rules, kit, run))
        median = statistics.median(costs)
        money = (f"{x:,.2f}" for x in (rules.best, median, min(costs), max(costs)))
        row([rules.name, *money, f"{median / rules.best - 1:+.2%}", ", ".join(broken) or "none", f"{longest_s:.1f}"])


def run_models(setting: Setting) -> None:
    columns = "Own controls", "They hold", "Timetable", "Levels", "What fails in the nearest timetable"
    heading(f"Dispatch in {setting.seconds:g} s, at the tariff of the Net3 example", "Network", *columns)
    example, problem = (EXAMPLES / "net3/dispatch.toml").read_text(), setting.scratch / "dispatch.toml"
    installed = (installed_network(f"{name}.inp") for name in ("Net1", "Net3", "Richmond_skeleton"))
    for path in (*installed, *sorted(setting.models.glob("*.inp") if setting.models else ())):
        model, results = epanet_opt.read_inp(path), []
        if not (model.pumps and model.tanks and model.times.duration_s) or path.stem not in (
            setting.only or [path.stem]
        ):
            continue
        for form in ("times", "levels"):
            problem.write_text(f'write_as = "{form}"\n' + example[example.index("[energy]") :])
            budget = "--time-limit", setting.seconds, "--jobs", setting.jobs
            try:
                results.append(command("dispatch", path, "--problem", problem, *budget).result)
            except RuntimeError as error:
                if "fills a tank" not in str(error):
                    raise
                results.append({"feasible": False})
        first, costs = results[0], (f"{x['cost']:,.2f}" if x["feasible"] else "none" for x in results)
        fault = None if first["feasible"] else first["findings"][0]
        row([path.stem, f"{first['existing_cost']:,.2f}", first["existing_feasible"], *costs, fault])
