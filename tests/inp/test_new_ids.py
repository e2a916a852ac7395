"""No new ID is an old one in other letters, and what was added under such an ID is known again."""

import pytest
from helpers import CATALOG, network, sized
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.decisions.chambers import possible_cuts
from epanet_opt.decisions.prepare import prepare
from epanet_opt.inp import Editor
from epanet_opt.problem.added import added_pipes, added_twin, later_segments

ROW_OF = {
    "junction": "[JUNCTIONS]\n{0} 0 0\n[PIPES]\nspur A {0} 10 100 130",
    "pipe": "[PIPES]\n{0} R A 10 100 130",
    "pattern": "[PATTERNS]\n{0} 1",
    "curve": "[CURVES]\n{0} 1 1",
    "rule": "[RULES]\nRULE {0}\nIF SYSTEM TIME > 1\nTHEN PIPE P STATUS IS OPEN",
}


def main(*rows, name="P"):
    """Return a main that is too narrow for 20 m at its end."""
    text = f"[JUNCTIONS]\nA 0 15\n[RESERVOIRS]\nR 40\n[PIPES]\n{name} R A 1000 100 130\n[OPTIONS]\nUnits LPS\n"
    return network(text + "\n".join(rows))


@pytest.fixture
def problem(write):
    return eo.Problem(catalog=write("catalog.csv", CATALOG), min_pressure="20m", demand_nodes_only=True)


@given(
    st.sampled_from(list(ROW_OF)), st.text("bBñÑ", min_size=1, max_size=3), st.sampled_from(["_out", "_OUT", "_Out"])
)
def test_a_new_id_differs_from_every_old_one_and_from_other_new_ones(kind, base, suffix):
    editor = Editor(main(ROW_OF[kind].format(base.swapcase() + suffix)))
    made = [editor.new_id(base, "_out"), editor.new_id(base.swapcase(), "_out")]
    assert made == [f"{base}_out2", f"{base.swapcase()}_out3"]


def test_a_pumps_outlet(sample):
    sample("gui_id_case")
    result = sized(max_evaluations=500)
    assert result.network.node_ids[: result.network.n_junctions] == ("WTP_OUT", "J1", "WTP_out2")
    checked = eo.check("sized.inp", "problem.toml")
    assert checked.feasible
    assert checked.cost == pytest.approx(result.cost)


@pytest.mark.parametrize(("name", "twin"), [("P", "P_par2"), ("P" * 31, "P" * 27 + "_par")])
def test_a_parallel_main(name, twin, problem):
    model = main("[JUNCTIONS]\nB 0 0\n[PIPES]\nP_PAR A B 10 100 130", name=name)
    problem = problem.replace(pipe_sets=[{"actions": ["keep", "parallel"]}])
    written = eo.size(model, problem, jobs=1, max_evaluations=500).network
    assert written.pipe_ids == (name, "P_PAR", twin)
    assert (added_twin(written, 0), added_twin(written, 1)) == (2, None)
    assert eo.size(written, problem, jobs=1, max_evaluations=500).network.pipe_ids == written.pipe_ids


def test_the_segments_of_a_pipe(problem):
    model = main("[JUNCTIONS]\nP_J1 0 0\n[PIPES]\np_2 A P_J1 10 100 130")
    written = eo.size(model, problem, split=True, jobs=1).network
    assert written.node_ids == ("A", "P_J1", "P_j12", "R")
    assert [written.link_ids[part] for part in later_segments(written, "P")] == ["P_22"]
    assert added_pipes(written).sum() == 1


@pytest.mark.parametrize(
    ("more", "cut"),
    [
        ("[JUNCTIONS]\nB -90 1\n[PIPES]\nQ A B 1000 100 130", {"P", "Q"}),
        ("[JUNCTIONS]\nP_P1 -90 1\n[PIPES]\nQ A P_P1 1000 100 130", {"Q"}),
        ("[JUNCTIONS]\nB -90 1\n[PIPES]\np A B 1000 100 130", set()),
    ],
)
def test_the_points_along_a_pipe(more, cut, problem):
    keys = {"max_static_pressure": 100, "min_pressure": 5, "break_pressure": {"cost": 100, "spacing": "500m"}}
    study = prepare(main(more), problem.replace(**keys))
    cuts = possible_cuts(study, (), study.problem.break_pressure)
    assert set(cuts) == cut
