"""Programs that embed Python, in which `sys.executable` is the program itself."""

import subprocess
import sys
from pathlib import Path

import pytest

import epanet_opt as eo
from epanet_opt.epanet.interpreter import find_interpreter

IN_A_HOST = """import sys
sys.executable = sys.argv[1]
import epanet_opt as eo
result = eo.check("net.inp", eo.Problem(catalog="catalog.csv", min_pressure="30m"))
print(result.feasible, result.cost)"""


def host_in(folder):
    """Write a program that leaves a mark when it is started."""
    host = Path(folder, "qgis-bin").resolve()
    host.write_text(f"#!/bin/sh\necho opened > '{host.with_name('opened.txt')}'\n")
    host.chmod(0o755)
    return str(host)


@pytest.mark.slow
def test_a_real_interpreter_is_found_and_the_host_is_never_started(sample):
    sample("host_executable")
    ended = subprocess.run([sys.executable, "-c", IN_A_HOST, host_in(".")], capture_output=True, text=True, timeout=300)
    assert ended.stdout.split() == ["True", "18000.0"], ended.stderr
    assert not Path("opened.txt").exists()


def test_with_no_interpreter_the_error_names_sys_executable(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", host_in(tmp_path))
    monkeypatch.setattr(sys, "exec_prefix", str(tmp_path))
    monkeypatch.setattr(sys, "base_exec_prefix", str(tmp_path))
    with pytest.raises(eo.EngineError, match=r"sys\.executable, '.*qgis-bin', is not a Python interpreter"):
        find_interpreter()
