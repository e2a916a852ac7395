"""Chambers on a main from a spring to a tank, where the flow depends on the sizes."""

import itertools
import math

import numpy as np
import pytest
from helpers import epanet_pressures_m, hazen_williams_m, network, warned

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate

BORES_MM, PRICES = (32, 40, 50, 63, 75), (3, 4.5, 7, 10, 14)
STATIC_M, CHAMBER, LEAST_M = 70, 900, 3


@pytest.fixture
def catalog(write):
    return write("c.csv", "diameter_mm,cost_per_m\n" + "".join(f"{a},{b}\n" for a, b in zip(BORES_MM, PRICES)))


def size(model, catalog, places=(), **keys):
    keys = {"min_pressure": LEAST_M, "max_static_pressure": STATIC_M, **keys}
    problem = eo.Problem(catalog=catalog, break_pressure={"cost": CHAMBER, **dict(places)}, **keys)
    return eo.size(model, problem, jobs=1, max_evaluations=20_000)


def main_to_tank(ground_m=(960, 920, 880), tank="T 830 2 0 4 5 0", length_m=(400,) * 4, more="", bore_mm=40):
    nodes = ["S", *(f"J{i + 1}" for i in range(len(ground_m))), "T"]
    rows = ["[JUNCTIONS]", *(f"{name} {z} 0" for name, z in zip(nodes[1:], ground_m)), "[RESERVOIRS]", "S 1000"]
    rows += ["[TANKS]"] * (len(tank.split()) > 2) + [tank, "[PIPES]"]
    rows += [f"P{i + 1} {a} {b} {x} {bore_mm} 130" for i, (a, b, x) in enumerate(zip(nodes, nodes[1:], length_m))]
    return network("\n".join([*rows, more, "[OPTIONS]", "Units LPS"]))


def inflow_m3_s(model, engine=None):
    return simulate(model, engine=engine).source_inflow_m3_s[model.node_index["T"] - model.n_junctions]


def enumerated(ground_m, level_m, length_m, bore_mm, spare_m=0):
    """By the formula alone. The fall from the last chamber to the tank sets the flow of the whole main."""
    choices = np.array(list(itertools.product(range(len(BORES_MM)), repeat=len(length_m))))
    unit_m = hazen_williams_m(np.array(length_m), 1.0, np.array(BORES_MM)[choices] / 1000)
    needed = (1000 - level_m) / hazen_williams_m(sum(length_m), 1.0, bore_mm / 1000)
    least = math.inf
    for built in itertools.product([False, True], repeat=len(ground_m)):
        last = max((i + 1 for i, x in enumerate(built) if x), default=0)
        power = ((1000, *ground_m)[last] - level_m) / unit_m[:, last:].sum(axis=1)
        holds, top_m, head_m = power >= needed * 0.9999**1.852, 1000, 1000
        for i, z in enumerate(ground_m):
            head_m = head_m - power * unit_m[:, i]
            holds &= (head_m >= z + LEAST_M + spare_m) & (top_m - z <= STATIC_M)
            top_m, head_m = (z, z) if built[i] else (top_m, head_m)
        least = min(least, (np.array(PRICES)[choices] @ length_m)[holds].min(initial=math.inf) + CHAMBER * sum(built))
    return least


def drawn_main(seed):
    rng = np.random.default_rng(seed)
    *ground_m, level_m = (1000 - rng.integers(10, 55, 5).cumsum()).tolist()
    return ground_m, level_m, rng.integers(150, 800, 5).tolist(), int(rng.choice([32, 40, 50]))


@pytest.mark.parametrize("seed", range(6))
def test_a_main_costs_no_more_than_the_enumerated_optimum_with_a_metre_to_spare(seed, catalog):
    ground_m, level_m, length_m, bore_mm = drawn = drawn_main(seed)
    result = size(main_to_tank(ground_m, f"T {level_m}", length_m, bore_mm=bore_mm), catalog)
    assert result.feasible and result.proven is None
    assert enumerated(*drawn) - 0.01 <= result.cost <= enumerated(*drawn, spare_m=1) + 0.01
    assert warned(result, "flow to T", "not proven")


@pytest.mark.parametrize("is_drawn_backwards", [False, True])
def test_a_single_pipe_gets_chambers_along_it_and_still_delivers(is_drawn_backwards, catalog):
    ends = "T S" if is_drawn_backwards else "S T"
    rows = "[JUNCTIONS]\nA 800 1\n[RESERVOIRS]\nS 1000\n[TANKS]\nT 830 2 0 4 5 0\n[PIPES]\nD T A 300 50 130\n"
    model = network(f"{rows}P {ends} 1700 40 130\n[OPTIONS]\nUnits LPS")
    result = size(model, catalog, {"spacing": "100m"})
    ground_m = sorted(result.network.elevation_m[result.network.node_index[x]] for x in result.chambers)
    assert result.feasible and len(ground_m) == 2 and max(np.diff([*ground_m, 1000])) <= STATIC_M
    for engine in Engine:
        assert inflow_m3_s(result.network, engine) >= 0.9999 * inflow_m3_s(model)


def test_the_pressure_at_a_shut_inlet_is_not_limited_but_told(catalog):
    result = size(main_to_tank((960,), length_m=(400, 400)), catalog)
    assert result.feasible and warned(result, "inlet shut", "T", "max_static_pressure")
    assert not warned(size(main_to_tank(tank="T 860 2 0 4 5 0"), catalog), "inlet shut")


VILLAGE = "Q T A 300 50 130\nR A B 300 50 130\nU B C 300 50 130\n[JUNCTIONS]\nA 800 0.4\nB 770 0.4\nC 730 0.4\n"


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"max_pressure": 70, "telescoping": True, "max_sizes": 2}])
def test_over_a_day_the_tank_ends_as_full_and_the_village_has_its_own_chamber(keys, catalog):
    model = main_to_tank(more=f"{VILLAGE}[PATTERNS]\n1 0.2 1 2 0.8\n[TIMES]\nDuration 24\nPattern Timestep 6")
    result = size(model, catalog, **keys)
    assert result.feasible and {"J1", "J2"} <= set(result.chambers) and {"A", "B"} & set(result.chambers)
    assert simulate(result.network).tank_level_m[-1, 0] >= simulate(model).tank_level_m[-1, 0] - 0.1


@pytest.mark.parametrize("places", [{}, {"spacing": "150m"}])
def test_a_tank_is_held_to_the_model_as_given_not_to_its_old_sizes_with_the_new_chambers(places, catalog):
    """The tank does not fill, and the last chamber leaves the old pipes less fall for each metre than they had."""
    day = f"{VILLAGE}[TIMES]\nDuration 12"
    model = main_to_tank(tank="T 850 2 0 8 5 0", length_m=(300, 300, 300, 700), more=day)
    result = size(model, catalog, places, max_static_pressure=90)
    was_m, is_m = (simulate(x).tank_level_m[-1, 0] for x in (model, result.network))
    assert result.feasible and result.chambers and was_m - 0.05 <= is_m < 8
    problem = eo.Problem(catalog=catalog, min_pressure=LEAST_M)
    assert eo.check(result.network, problem, original=model).feasible
    assert result.tables["tank_levels"]["end_before_m"][0] == pytest.approx(was_m, abs=1e-3)


def test_a_fire_in_the_village_and_an_outage_of_the_main(catalog):
    cases = [{"name": "fire", "fire_flow": 2, "fire_nodes": ["B", "C"]}, {"name": "out", "out_of_service": ["P4"]}]
    result = size(main_to_tank(more=VILLAGE), catalog, cases=cases)
    assert result.feasible and {"J1", "J2"} <= set(result.chambers)


def test_two_springs_each_get_their_own_chambers(catalog):
    more = (
        "V1 W K1 900 32 130\nV2 K1 K2 200 32 130\nV3 K2 T 600 32 130\n[RESERVOIRS]\nW 960\n[JUNCTIONS]\nK1 910\nK2 870"
    )
    result = size(model := main_to_tank(more=more), catalog)
    assert result.feasible and {"J1", "J2", "K1"} <= set(result.chambers)
    assert inflow_m3_s(result.network) >= 0.9999 * inflow_m3_s(model)


def test_mains_that_join_at_a_junction_are_told_to_join_in_a_tank(catalog):
    result = size(main_to_tank(more="V W J2 500 32 130\n[RESERVOIRS]\nW 995"), catalog, {"spacing": "100m"})
    assert not result.feasible and warned(result, "at J2", "collecting chamber") and not warned(result, "Shorten")


def test_the_joint_of_a_split_pipe_lies_on_the_slope_down_to_its_tank(catalog):
    model = main_to_tank((990,), "T 900", (100, 1000), bore_mm=45)
    sized = eo.size(model, eo.Problem(catalog=catalog, min_pressure=9), split=True, jobs=1).network
    along = sized.length_m[sized.link_index["P2"]] / 1000
    assert sized.elevation_m[sized.node_index["P2_j1"]] == pytest.approx(990 - 90 * along, abs=1e-3)


def test_a_spring_that_must_give_more_is_named(catalog):
    """No size on offer is as narrow as 20 mm."""
    result = size(model := main_to_tank(bore_mm=20, tank="T 840"), catalog)
    was, now = (f"{1000 * inflow_m3_s(x):.2f}" for x in (model, result.network))
    assert warned(result, f"S gave at most {was}", f"gives {now}")


def with_flow_valve(pipe, ground_m):
    """The valve stands at the top of a pipe."""
    nodes = ["J1 960", "J2 920", "J3 880", "J4 829", f"K {ground_m}"]
    starts = ["K" if i == pipe else name for i, name in enumerate(["S", "J1", "J2", "J3", "J4"])]
    pipes = [f"P{i} {a} {b} 400 63 130" for i, (a, b) in enumerate(zip(starts, ["J1", "J2", "J3", "J4", "T"]))]
    rows = ["[JUNCTIONS]", *nodes, "[RESERVOIRS]", "S 1000", "T 832", "[PIPES]", *pipes]
    return network("\n".join([*rows, "[VALVES]", f"V J{pipe} K 50 FCV 1 0", "[OPTIONS]", "Units LPS"]))


def test_a_flow_control_valve_at_the_inlet_fixes_the_flow(catalog):
    """At 1 l/s the narrowest pipe loses 28 m of each fall of 40 m or more, so it does throughout."""
    assert hazen_williams_m(400, 0.001, 0.032) == pytest.approx(28, abs=1)
    result = size(with_flow_valve(4, 829), catalog, min_pressure=2, max_static_pressure=92)
    assert result.feasible and len(result.chambers) == 1
    assert inflow_m3_s(result.network) == pytest.approx(0.001, rel=1e-3)
    assert epanet_pressures_m(result.network).min() > -1e-3 and not warned(result, "gave at most")


def test_no_chamber_goes_below_a_flow_control_valve(catalog):
    result = size(with_flow_valve(1, 960), catalog)
    assert not result.feasible and warned(result, "valve V and T", "just before T")


def test_a_tank_that_gives_water_back_is_not_cut_off_by_a_chamber(catalog):
    more = "[DEMANDS]\nJ3 3 A\n[PATTERNS]\nA 0 0 0 2\n[TIMES]\nDuration 4"
    result = size(main_to_tank((900, 850, 800), more=more), catalog, max_static_pressure=None, min_pressure=0)
    assert not result.chambers and warned(result, "no place for a chamber")


def with_village(setting_l_s):
    """The village draws 1 l/s from the tank."""
    text = with_flow_valve(4, 829).source.decode().replace("FCV 1 0", f"FCV {setting_l_s} 0").replace("T 832", "")
    return network(text + "\n[TANKS]\nT 830 2 0 4 5 0\n[JUNCTIONS]\nA 800 1\n[PIPES]\nQ T A 300 50 130")


@pytest.mark.parametrize("setting_l_s", [0.8, 1, 1.05])
def test_a_main_keeps_its_flow_whether_its_tank_fills_or_drains(setting_l_s, write):
    """In 20 mm it could not. The valve passes a little less with less head across it, which must not count."""
    catalog = write("c.csv", "diameter_mm,cost_per_m\n20,1\n40,4\n")
    result = size(with_village(setting_l_s), catalog, min_pressure=2, max_static_pressure=92)
    assert result.feasible and inflow_m3_s(result.network) == pytest.approx((setting_l_s - 1) / 1000, abs=1e-6)


def test_without_chambers_a_main_that_brings_less_to_a_draining_tank_draws_a_warning(write):
    problem = eo.Problem(catalog=write("c.csv", "diameter_mm,cost_per_m\n20,1\n40,4\n"), min_pressure=2)
    result = eo.size(with_village(0.8), problem, jobs=1, max_evaluations=2000)
    assert warned(result, "T received 0.80", f"gets {1 + 1000 * inflow_m3_s(result.network):.2f}")


@pytest.mark.parametrize(
    ("tank", "more"), [("T 830 4 0 4 5 0", ""), ("T 830 2 0 4 5 0", "[CONTROLS]\nLINK P4 CLOSED IF NODE T ABOVE 1")]
)
def test_a_main_whose_inlet_is_shut_gets_its_chambers_and_a_warning(tank, more, catalog):
    result = size(main_to_tank(tank=tank, more=VILLAGE + more), catalog)
    assert result.feasible and {"J1", "J2"} <= set(result.chambers)
    assert warned(result, "No limit sets", "main to T")


@pytest.mark.parametrize("places", [{}, {"spacing": "200m"}])
def test_the_chambers_of_a_main_that_is_out_of_service_may_stand_dry(places, catalog):
    cases = [{"name": "out", "each_out_of_service": ["P1", "P2", "P3", "P4"]}]
    result = size(main_to_tank(more=VILLAGE), catalog, places, cases=cases, demand_nodes_only=True)
    assert result.feasible and len(result.chambers) >= 3


@pytest.mark.parametrize(
    ("more", "keys"),
    [
        ("", {"pipe_sets": [{"actions": ["keep", "replace", "parallel"]}]}),
        ("P4_par J3 T 400 32 130", {"pipe_sets": [{"actions": ["keep", "replace", "parallel"]}]}),
        ("X J3 T 400 40 130 0 Closed", {"pipe_sets": [{"ids": ["P1", "P2", "P3", "P4"]}]}),
    ],
)
def test_a_parallel_main_or_a_closed_pipe_is_no_inlet_of_its_own(more, keys, catalog):
    result = size(model := main_to_tank(more=more), catalog, **keys)
    assert result.feasible and {"J1", "J2"} <= set(result.chambers)
    assert inflow_m3_s(result.network) >= 0.9999 * inflow_m3_s(model)
