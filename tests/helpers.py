"""Networks and judges that several test modules use."""

import itertools
import math
from pathlib import Path

import numpy as np

import epanet_opt as eo
from epanet_opt import Problem
from epanet_opt.catalogs.catalog import read_catalog
from epanet_opt.catalogs.prices import Prices
from epanet_opt.clock import current_clock
from epanet_opt.decisions.prepare import prepare
from epanet_opt.epanet import simulate
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.inp import parse_inp
from epanet_opt.units import FLOW_PER_CFS

ROOT = Path(__file__).parents[1]
EXAMPLES, DATA = ROOT / "inp_examples", ROOT / "tests" / "data"
FORMS = DATA / "forms"
CLEAN = FORMS / "clean.inp"
TWO_LOOP = EXAMPLES / "two_loop/network.inp", EXAMPLES / "two_loop/problem.toml"
VINANI = EXAMPLES / "vinani/network.inp", EXAMPLES / "vinani/problem.toml"
SIZES_MM, PRICES = (80, 100, 150, 200, 250), (9, 12, 22, 35, 52)
CATALOG = "diameter_mm,cost_per_m\n" + "".join(f"{size},{price}\n" for size, price in zip(SIZES_MM, PRICES))


def network(text):
    return parse_inp(text.encode(), "model.inp")


def clean_with(*sections):
    """Return the text of clean.inp with more sections."""
    return CLEAN.read_text().replace("[END]", "\n".join([*sections, "[END]"]))


def subproblem_of(model, **keys):
    return Subproblem.first(prepare(model, Problem(**keys)))


def epanet_pressures_m(model):
    """Return steps x junctions, from EPANET's heads and nothing else of ours."""
    return (simulate(model).head_m - model.elevation_m)[:, : model.n_junctions]


def hazen_williams_m(length_m, flow_m3_s, diameter_m, c=130):
    """EPANET's law as its manual gives it, in feet."""
    feet = 0.3048
    return 4.727 * length_m * (flow_m3_s / feet**3) ** 1.852 / (c**1.852 * (diameter_m / feet) ** 4.871)


class RandomTree:
    """A small tree whose cheapest design is found by trying them all, with the formula above."""

    def __init__(self, seed, pipes=6):
        rng = np.random.default_rng(seed)
        self.parent = [int(rng.integers(i + 1)) for i in range(pipes)]
        self.length_m, self.demand_lps = rng.integers(100, 900, pipes), rng.integers(2, 12, pipes)
        self.elevation_m = rng.integers(0, 25, pipes)
        self.flow_lps = self.demand_lps.astype(float)
        for pipe in reversed(range(pipes)):
            if self.parent[pipe]:
                self.flow_lps[self.parent[pipe] - 1] += self.flow_lps[pipe]
        rows = [f"N{i + 1} {z} {q}" for i, (z, q) in enumerate(zip(self.elevation_m, self.demand_lps))]
        rows += ["[RESERVOIRS]", "N0 60", "[PIPES]"]
        for i, (parent, length) in enumerate(zip(self.parent, self.length_m)):
            ends = f"N{parent} N{i + 1}" if rng.random() < 0.7 else f"N{i + 1} N{parent}"
            rows.append(f"P{i + 1} {ends} {length} 200 130")
        self.text = "\n".join(["[JUNCTIONS]", *rows, "[OPTIONS]", "Units LPS", "[END]", ""])

    def least_cost(self, pressure_m, velocity_m_s=math.inf):
        choices = np.array(list(itertools.product(range(len(SIZES_MM)), repeat=len(self.parent))))
        diameter_m, flow_m3_s = np.array(SIZES_MM)[choices] / 1000, self.flow_lps / 28.317 * 0.3048**3
        loss_m, head_m = hazen_williams_m(self.length_m, flow_m3_s, diameter_m), [np.full(len(choices), 60.0)]
        for pipe, parent in enumerate(self.parent):
            head_m.append(head_m[parent] - loss_m[:, pipe])
        feasible = (np.transpose(head_m[1:]) >= self.elevation_m + pressure_m).all(axis=1)
        feasible &= (flow_m3_s / (math.pi / 4 * diameter_m**2) <= velocity_m_s).all(axis=1)
        return (np.array(PRICES)[choices] @ self.length_m)[feasible].min(initial=10**9)


DEVICES = (
    *("pump1", "pump3", "pump_table", "pump_power", "CV", "closed", "PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV"),
    *("full_tank", "empty_tank", "emitters", "no_backflow", "PDA", "leakage", "control", "viscosity", "gravity"),
)


def random_network(seed, flow_unit="LPS", headloss="H-W", devices=()):
    """Return the text of a looped grid with branches, fed from two sides, with some devices in it."""
    rng = np.random.default_rng(seed)
    is_us = flow_unit in ("CFS", "GPM", "MGD", "IMGD", "AFD")
    m, mm, lps = (
        (1 / 0.3048, 1 / 25.4, FLOW_PER_CFS[flow_unit] / 28.317) if is_us else (1, 1, FLOW_PER_CFS[flow_unit] / 28.317)
    )
    pressure = 1.42 if is_us else 1
    text = {name: [] for name in "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CURVES CONTROLS EMITTERS".split()}
    text["OPTIONS"] = [f"Units {flow_unit}", f"Headloss {headloss}"]

    def junction(name, demand):
        text["JUNCTIONS"].append(f"{name} {rng.uniform(0, 15) * m} {demand * lps}")

    def pipe(a, b, status="Open", low=100, high=250):
        roughness = rng.uniform(*{"H-W": (90, 150), "D-W": (0.01, 1.5), "C-M": (0.009, 0.015)}[headloss])
        size = f"{rng.uniform(50, 600) * m} {rng.uniform(low, high) * mm} {roughness} {rng.choice([0, 0, 3])}"
        text["PIPES"].append(f"P{len(text['PIPES'])} {a} {b} {size} {status}")

    for i in range(16):
        junction(f"J{i}", rng.uniform(0.5, 6))
        for j in [i - 1] * bool(i % 4) + [i - 4] * (i > 3):
            pipe(*rng.permutation([f"J{i}", f"J{j}"]))
    for i in range(4):  # Slow enough for laminar and transitional flow.
        junction(f"B{i}", rng.uniform(0.05, 0.6))
        pipe(f"J{rng.integers(16)}" if i % 2 == 0 else f"B{i - 1}", f"B{i}")
    text["RESERVOIRS"] += [f"R1 {70 * m}", f"R2 {rng.uniform(55, 72) * m}"]
    pipe("R1", "J0", low=250, high=300)
    pipe("J15", "R2")

    for name in devices:
        a, b = (f"J{i}" for i in rng.choice(16, 2, replace=False))
        if name.startswith("pump"):
            curves = {
                "pump1": [(20, 45)],
                "pump3": [(0, 70), (15, 55), (35, 20)],
                "pump_table": [(2, 66), (10, 60), (25, 45), (40, 15)],
            }
            text["CURVES"] += [f"{name} {q * lps} {h * m}" for q, h in curves.get(name, ())]
            text["RESERVOIRS"].append(f"R{name} {rng.uniform(5, 30) * m}")
            law = f"HEAD {name}" if name in curves else f"POWER {rng.uniform(3, 12)}"
            text["PUMPS"].append(f"{name} R{name} {a} {law} SPEED {rng.uniform(0.85, 1.15)}")
        elif name in ("CV", "closed"):
            pipe(a, b, name)
        elif name.isupper() and name != "PDA":
            junction(f"{name}in", 0)
            junction(f"{name}out", rng.uniform(0, 2))
            pipe("J0" if rng.random() < 0.7 else a, f"{name}in")
            pipe(f"{name}out", f"J{rng.integers(8, 16)}")
            setting = {
                **dict.fromkeys(("PRV", "PSV"), rng.uniform(48, 68) * pressure),
                **{"PBV": rng.uniform(0.2, 3) * pressure, "FCV": rng.uniform(2, 20) * lps, "GPV": "loss"},
            }.get(name, rng.uniform(10, 90))
            text["VALVES"].append(f"{name} {name}in {name}out {150 * mm} {name} {setting} 2 {'trim' * (name == 'PCV')}")
            text["CURVES"] += {
                "GPV": [f"loss {q * lps} {h * m}" for q, h in ((0, 0), (5, 0.5), (30, 6))],
                "PCV": ["trim 20 8", "trim 70 60"],
            }.get(name, [])
        elif name.endswith("tank"):
            text["TANKS"].append(f"{name} {rng.uniform(55, 72) * m} {5 if name == 'full_tank' else 1} 1 5 10 0")
            pipe(*rng.permutation([name, a]))
        elif name in ("emitters", "no_backflow"):
            junction(f"{name}_high", 0)
            text["JUNCTIONS"][-1] = f"{name}_high {80 * m} 0"
            pipe(b, f"{name}_high")
            text["EMITTERS"] += [f"{node} {rng.uniform(0.1, 0.6) * lps}" for node in (a, f"{name}_high")]
            text["OPTIONS"] += [
                f"Emitter Exponent {rng.choice([0.5, 0.8, 1.2])}",
                *["Backflow Allowed NO"] * (name != "emitters"),
            ]
        elif name == "leakage":
            text["LEAKAGE"] = [f"P{i} {rng.uniform(0, 4)} {rng.uniform(0, 0.05)}" for i in (1, 7, 28)]
        elif name == "control":
            text["CONTROLS"].append(f"LINK P3 CLOSED IF NODE {a} ABOVE {rng.uniform(45, 65) * pressure}")
        else:
            text["OPTIONS"] += {
                "PDA": ["Demand Model PDA", f"Minimum Pressure {45 * pressure}", f"Required Pressure {60 * pressure}"],
                "viscosity": ["Viscosity 1.3"],
                "gravity": ["Specific Gravity 1.04"],
            }[name]
    return "".join(f"[{name}]\n" + "".join(f"{row}\n" for row in rows) for name, rows in text.items()) + "[END]\n"


def catalog_of(path, model=None, **prices):
    return read_catalog(path, model or eo.read_inp(CLEAN), Prices(**prices))


def sized(problem="problem.toml", model="net.inp", **keys):
    """Size the model in the present folder, quickly and repeatably, into sized.inp."""
    return eo.size(model, problem, "sized.inp", **{"jobs": 1, "max_evaluations": 4000} | keys)


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


def press_ctrl_c_at(monkeypatch, owner, name, call=1):
    """Do what Ctrl-C does as a function is called for the given time. Return the list of its calls."""
    real, calls = getattr(owner, name), []

    def pressing(*given, **keys):
        calls.append(given)
        if len(calls) == call:
            current_clock().interrupt()
        return real(*given, **keys)

    monkeypatch.setattr(owner, name, pressing)
    return calls
