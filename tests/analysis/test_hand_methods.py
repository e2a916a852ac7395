import numpy as np
import pytest
from helpers import DATA, EXAMPLES, FORMS, VINANI, network, random_network

import epanet_opt as eo


def test_colebrook_white_gives_the_published_heads_of_vinani():
    published = np.loadtxt(DATA / "vinani/published_heads.csv", delimiter=",", skiprows=1)
    nodes = eo.solve(VINANI[0], colebrook=True).tables["nodes"].by_id()
    assert [nodes[f"{node:.0f}"]["head_m"] for node in published[:, 0]] == pytest.approx(published[:, 1], abs=0.02)


def test_hardy_cross_gives_the_balanced_flows_of_derap():
    text = (EXAMPLES / "derap/looped.inp").read_text()
    for flow_lps in (120, 40, 80, 50, 10, 20, 10):  # The author's bores follow from his starting flows.
        text = text.replace("299.6", f"{655.4988 * (flow_lps / 1000) ** (3 / 7):.2f}", 1)
    result = eo.solve(network(text), method="hardy-cross", colebrook=True)
    published = [122.94, -37.06, -77.06, 51.56, 11.56, -18.44, -11.38]
    assert 1000 * np.array(result.tables["links"]["flow_m3_s"]) == pytest.approx(published, abs=0.1)
    steps = result.tables["iterations"]
    assert [loop for loop, iteration in zip(steps["loop"], steps["iteration"]) if iteration == 1] == [1] * 4 + [2] * 4


@pytest.mark.parametrize("seed", range(5))
def test_hardy_cross_agrees_with_the_gradient_method_between_two_sources(seed):
    model = network(random_network(seed, headloss=("H-W", "D-W")[seed % 2]))
    by_hand = eo.solve(model, method="hardy-cross")
    assert by_hand.converged
    assert by_hand.tables["nodes"]["head_m"] == pytest.approx(eo.solve(model).tables["nodes"]["head_m"], abs=1e-4)


def test_they_are_for_plain_pipes():
    with pytest.raises(eo.InputError, match=r"plain pipes.*V1"):
        eo.solve(FORMS / "prv_pressure_kpa.inp", method="hardy-cross")
    with pytest.raises(eo.InputError, match="D-W"):
        eo.solve(FORMS / "clean.inp", colebrook=True)
