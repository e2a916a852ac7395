"""The report, opened in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess
from collections import Counter

import pytest
from helpers import CATALOG, CLEAN, EXAMPLES, TWO_LOOP, RandomTree, network

import epanet_opt as eo
from epanet_opt.epanet.engines import installed_network

BROWSER = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium, on the PATH or named in CHROMIUM")
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run"
FLAGS += " --disable-background-networking --disable-component-update --disable-sync"


@pytest.fixture
def browse(tmp_path):
    """Open a result's report, run a script in it, and return what the script returns."""

    def browse(result, script, language="en"):
        page = tmp_path / "report.html"
        eo.write_report(result, page, language=language)
        text = page.read_text(encoding="utf-8")
        assert not re.search(r"""(src|href)=["'](?!#|data:)|@import|url\((?!#)""", text)
        probe = f"<script>const $ = (x) => document.querySelector(x), all = (x) => document.querySelectorAll(x), texts = (x) => [...all(x)].map((each) => each.textContent); const found = (() => {{{script}}})(); document.body.textContent = JSON.stringify(errors.length ? errors : found);</script>"  # noqa: E501
        watch = "<head><script>const errors = []; onerror = (text) => errors.push(text);</script>"
        page.write_text(text.replace("<head>", watch).replace("</body>", probe + "</body>"), encoding="utf-8")
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command = [
            BROWSER,
            *FLAGS.split(),
            *as_root,
            f"--user-data-dir={tmp_path / 'profile'}",
            "--dump-dom",
            page.as_uri(),
        ]
        dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
        return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))

    return browse


@pytest.fixture(scope="module")
def scheme():
    return eo.size(EXAMPLES / "spring/network.inp", EXAMPLES / "spring/problem.toml")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("language", "feasible", "pressure"), [("en", "Feasible", "pressure"), ("es", "Factible", "presión")]
)
def test_a_design_with_awkward_names(language, feasible, pressure, browse, write):
    text = CLEAN.read_text().replace("Six-node", "<b>x</b>").replace("J3", "</script><b>").replace("J5", "$\\x$")
    problem = eo.Problem(
        catalog=write("c.csv", CATALOG), min_pressure=35, currency="<b>{0}", cases=[{"name": "<b>{x}"}]
    )
    result = eo.size(network(text.replace("J4", "open")), problem)
    script = """
        $('#nodeIds').click();
        const before = $('#map').getAttribute('viewBox'), ids = texts('#map .nodeIds');
        $('#map').dispatchEvent(new WheelEvent('wheel', {deltaY: -1, clientX: 300, clientY: 600, cancelable: true}));
        const zoomed = $('#map').getAttribute('viewBox');
        $('#fit').click();
        $('[data-layer=pressure]').click();
        return [all('b').length, $('#verdict').textContent, $('#legend').textContent, ids, $('header').textContent,
                [before !== zoomed, before === $('#map').getAttribute('viewBox')]];
    """
    bold, verdict, legend, ids, header, views = browse(result, script, language)
    assert (bold, views) == (0, [True, True])
    assert verdict.startswith(feasible)
    assert legend.startswith(f"{pressure} (m)") and legend.endswith(result.critical.element)
    assert set(ids) == set(result.network.node_ids) > {"</script><b>", "open"}
    assert "<b>x</b>" in header


@pytest.mark.slow
def test_the_controls_of_the_map(browse, scheme):
    script = """
        const count = () => ['.chamber', '.reservoir', '.valve', '.works', '.linkIds'].map((x) => all('#map ' + x).length);
        const before = count();
        $('#marks').click();
        $('#linkIds').click();
        const box = $('#map .critical').getBoundingClientRect();
        $('[data-layer=pressure]').click();
        $('#map').dispatchEvent(new PointerEvent('pointermove', {clientX: box.x + box.width / 2, clientY: box.y + box.height / 2}));
        return [before, count(), $('#pointed').textContent];
    """  # noqa: E501
    before, after, pointed = browse(scheme, script)
    assert before == [len(scheme.chambers), 1, 0, 0, 0]
    assert after[3] > 0 and after[4] > 10
    assert pointed.startswith(f"node {scheme.critical.element}: pressure (m) {scheme.critical.value:.1f}"[:-1])


@pytest.mark.slow
def test_the_profile_goes_to_any_end(browse, scheme):
    script = """
        const first = $('#profileEnd').textContent, drawn = {};
        for (const option of [...$('#end').options]) {
            $('#end').value = option.value;
            $('#end').dispatchEvent(new Event('change'));
            drawn[$('#profileEnd').textContent] = all('#profile :is(.static, .grade, .ground)').length;
        }
        const box = $('#map .critical').getBoundingClientRect();
        $('#map').dispatchEvent(new MouseEvent('click', {clientX: box.x + box.width / 2, clientY: box.y + box.height / 2}));
        return [first, drawn, $('#profileEnd').textContent, $('#profileLegend').textContent];
    """  # noqa: E501
    first, drawn, clicked, legend = browse(scheme, script)
    links = Counter(scheme.tables["links"]["from"] + scheme.tables["links"]["to"])
    assert first == clicked == scheme.critical.element
    assert drawn == {node: 3 for node in links if node != "RES" and (links[node] == 1 or node == first)}
    assert "static line" in legend and "class 50 m" in legend


@pytest.mark.slow
def test_a_simulation_in_us_units_with_a_fire(browse, write):
    catalog = write("c.csv", "diameter (in),cost per ft\n6,11\n10,20\n14,33\n18,50\n")
    fire = {"name": "fire", "fire_nodes": "all", "fire_flow": "750gpm", "min_pressure": "20psi"}
    problem = eo.Problem(catalog=catalog, min_pressure="40psi", currency="USD", cases=[fire])
    result = eo.size(installed_network("Net1.inp"), problem, max_evaluations=3000, jobs=1)
    script = """return [texts('#criteria li'), texts('.verdict')[0], texts('.chart')[0], texts('caption'),
        texts('th, dd, #legend').join(' '), ['pump', 'tank', 'reservoir'].map((x) => all('#map .' + x).length)];"""
    criteria, verdict, chart, captions, words, symbols = browse(result, script)
    assert len(criteria) == 3 and "a fire of 750.00 GPM at every junction" in criteria[-1]
    assert "confirms every limit in all" in verdict and symbols == [1, 1, 1]
    assert all(x in chart for x in ("tank level (ft)", "least pressure (psi)", "pumping (kW)", "before", "after"))
    assert sum(x.startswith(result.critical.when) for x in captions) == 2
    assert "cost (USD)" in words and "kWh" in words and not re.search(r"\b(m|mm|m/s|LPS)\b", words)


@pytest.mark.slow
def test_filtering_and_printing_long_tables(browse, write):
    result = eo.check(network(RandomTree(1, 300).text), eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=5))
    script = """
        const folded = all('details:not([open])').length, filter = $('input[type=search]');
        filter.value = 'n29';
        filter.dispatchEvent(new Event('input'));
        dispatchEvent(new Event('beforeprint'));
        return [folded, all('details:not([open])').length, filter.parentElement.querySelectorAll('tbody tr:not([hidden])').length];
    """  # noqa: E501
    assert browse(result, script) == [2, 0, 11]


@pytest.mark.slow
def test_clicking_a_point_of_a_front(browse, tmp_path):
    town = EXAMPLES / "old_town"
    result = eo.pareto(
        town / "network.inp",
        town / "problem.toml",
        tmp_path / "my front",
        objectives=["cost", "shortfall"],
        max_evaluations=5000,
    )
    script = """return [0, -1].map((which) => {
        const box = [...all('#front circle[r="3"]')].at(which).getBoundingClientRect();
        $('#front').dispatchEvent(new MouseEvent('click', {clientX: box.x + 3, clientY: box.y + 3}));
        return [$('#command').textContent, ($('#map .works')?.getAttribute('d') ?? '').split('M').length - 1];
    });"""
    (_, at_no_cost), (command, marked) = browse(result, script)
    last = len(result.tables["front"])
    assert command == f'epanet-opt pick "{tmp_path / "my front"}" --member {last} -o picked.inp'
    assert (at_no_cost, marked) == (0, len(eo.pick(tmp_path / "my front", member=last).tables["changes"]))


@pytest.mark.slow
def test_ten_thousand_pipes_without_coordinates(browse, write):
    result = eo.check(network(RandomTree(1, 10_000).text), eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=5))
    shapes, rows, width = browse(
        result, "return [all('#map path').length, all('tbody tr').length, $('#map path').getBBox().width];"
    )
    assert shapes < 50
    assert rows > 20_000
    assert 300 < width < 1001


@pytest.mark.slow
def test_sweep_and_dispatch(browse):
    script = "return [$('#verdict').textContent, $('section svg').textContent];"
    verdict, chart = browse(eo.sweep(*TWO_LOOP, vary="min-pressure", values=[30, 50], max_evaluations=2000), script)
    assert verdict.startswith("1 of 2")
    assert "infeasible" in chart
    verdict, chart = browse(eo.dispatch(None, EXAMPLES / "vitelma/dispatch.toml"), script)
    assert verdict.startswith("All demand is met")
    assert "pump Columnas" in chart


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "first", "layer"), [("fireflow", "available", "residual"), ("outages", "min pressure", "cut off")]
)
def test_a_survey_colours_its_map(job, first, layer, browse):
    result = getattr(eo, job)(CLEAN, min_pressure=20, **({"fire_flow": 45} if job == "fireflow" else {}))
    script = f"""
        const before = $('#legend').textContent;
        $('[data-layer="{layer}"]').click();
        const marked = $('#map .failing').getAttribute('d').split('M').length - 1;
        return [before, $('#legend').textContent, all('tbody tr').length, marked];
    """
    before, after, rows, marked = browse(result, script)
    assert 0 < marked == result.failing < rows
    assert before.startswith(first) and after.startswith(layer)
    assert rows == len(*result.tables.values())
