"""The report, opened in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from helpers import CATALOG, CLEAN, EXAMPLES, TWO_LOOP, RandomTree, network

import epanet_opt as eo

BROWSER = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium, on the PATH or named in CHROMIUM")
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run"
FLAGS += " --disable-background-networking --disable-component-update --disable-sync"


@pytest.fixture
def browse(tmp_path):
    """Open a result's report, run a script in it, and return what the script returns."""

    def browse(result, script):
        page = tmp_path / "report.html"
        eo.write_report(result, page)
        text = page.read_text(encoding="utf-8")
        assert not re.search(r"""(src|href)=["'](?!#|data:)""", text)
        probe = f"<script>const $ = (x) => document.querySelector(x), all = (x) => document.querySelectorAll(x); const found = (() => {{{script}}})(); document.body.textContent = JSON.stringify(errors.length ? errors : found);</script>"  # noqa: E501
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


@pytest.mark.slow
def test_a_design_with_awkward_names(browse, write):
    text = CLEAN.read_text().replace("Six-node", "<b>x</b>").replace("J3", "</script><b>").replace("J5", "$\\x$")
    result = eo.size(network(text), eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=35))
    script = """
        const before = $('#map').getAttribute('viewBox');
        $('#map').dispatchEvent(new WheelEvent('wheel', {deltaY: -1, clientX: 300, clientY: 600, cancelable: true}));
        $('[data-layer=pressure]').click();
        return [all('b').length, $('#verdict').textContent, $('#legend').textContent,
                before !== $('#map').getAttribute('viewBox'), $('header').textContent, all('table').length];
    """
    bold, verdict, legend, zoomed, header, tables = browse(result, script)
    assert (bold, zoomed, tables) == (0, True, 4)
    assert verdict.startswith("Feasible")
    assert legend.startswith("pressure (m)")
    assert legend.endswith(f"changedcritical node {result.critical.element}")
    assert "<b>x</b>" in header


@pytest.mark.slow
def test_clicking_a_point_of_a_front(browse, tmp_path):
    result = eo.pareto(*TWO_LOOP, tmp_path / "my front", max_evaluations=20_000)
    script = """
        const box = [...all('#front circle[r="3"]')].at(-1).getBoundingClientRect();
        $('#front').dispatchEvent(new MouseEvent('click', {clientX: box.x + 3, clientY: box.y + 3}));
        return [$('#command').textContent, $('#legend').textContent];
    """
    command, legend = browse(result, script)
    assert command == f'epanet-opt pick "{tmp_path / "my front"}" --member {len(result.tables["front"])} -o picked.inp'
    assert legend == "diameter (mm)609.6reservoir or tank"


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
    result = getattr(eo, job)(CLEAN, min_pressure=20, **({"fire_flow": 10} if job == "fireflow" else {}))
    script = f"""
        const before = $('#legend').textContent;
        $('[data-layer="{layer}"]').click();
        return [before, $('#legend').textContent, all('tbody tr').length];
    """
    before, after, rows = browse(result, script)
    assert before.startswith(first) and after.startswith(layer)
    assert rows == len(*result.tables.values())
