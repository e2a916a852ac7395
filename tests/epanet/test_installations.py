"""Computers with one engine or none, and an installation that cannot be written in."""

import json
import os
import subprocess
import sys

import pytest
from helpers import TWO_LOOP

from epanet_opt.epanet import libraries

SIZE = "size", TWO_LOOP[0], "--problem", TWO_LOOP[1]


def run_without(packages, *words):
    hide = f"import sys; sys.modules.update(dict.fromkeys({packages.split()})); from epanet_opt.cli import main; main()"
    return subprocess.run([sys.executable, "-c", hide, *map(str, words)], capture_output=True, text=True, timeout=300)


@pytest.mark.slow
@pytest.mark.parametrize(("missing", "version", "source"), [("wntr", "2.3", "epyt"), ("epyt epanet", "2.2", "wntr")])
def test_one_engine_is_enough(missing, version, source):
    result = json.loads(run_without(missing, *SIZE, "--max-evaluations", 5000, "--json").stdout)
    assert (result["feasible"], result["cost"], result["verified_by"]) == (True, 419_000, f"EPANET {version}")
    said = run_without(missing, "--version").stdout
    assert f"from {source}" in said and "does not load" in said


@pytest.mark.slow
def test_with_no_engine_no_search_begins():
    ended = run_without("wntr epyt epanet", *SIZE, "--time-limit", 3600)
    assert ended.returncode == 2
    assert "pip install" in ended.stderr and "Traceback" not in ended.stderr


def test_a_library_for_another_processor_is_passed_over(write, monkeypatch):
    sound = libraries.find_library(libraries.Engine.V2_3)
    found = [("epyt", write("libepanet2.so", b"\x7fELF for another processor")), ("owa-epanet", sound.path)]
    monkeypatch.setattr(libraries, "_candidates", lambda engine: found)
    assert libraries.find_library.__wrapped__(libraries.Engine.V2_3).package == "owa-epanet"
    assert libraries.find_library.__wrapped__(libraries.Engine.V2_2) is None


def test_code_is_compiled_where_no_folder_can_keep_it(write, tmp_path):
    """Files stand where the caches would go, which stops an administrator too."""
    blocked = str(write("__pycache__", "") / "cache")
    script = write("kernel.py", "from epanet_opt.hydraulics.jit import compiled\nprint(compiled(lambda x: x + 1)(1))")
    env = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), blocked)
    assert subprocess.run([sys.executable, script], env=env, capture_output=True, text=True).stdout == "2\n"
