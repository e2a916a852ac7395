"""How the command line ends, and what it makes of its arguments, whatever the command."""

import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
import typer.core
from helpers import CLEAN, TWO_LOOP

import epanet_opt as eo
from epanet_opt.cli import main


@pytest.mark.parametrize("error", [ZeroDivisionError, EOFError, MemoryError, OSError])
def test_an_unexpected_error_has_a_status_of_its_own(cli, monkeypatch, error):
    def fail(*_, **__):
        raise error("no such luck")

    monkeypatch.setitem(vars(eo), "solve", fail)
    status, _, errors = cli("solve", CLEAN)
    assert status == 3
    assert f"{error.__name__}: no such luck" in errors
    assert "Please report it" in errors


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe as another error")
def test_a_closed_pipe_is_not_taken_for_an_infeasible_design():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-u", "-m", "epanet_opt", "--version"]
    ended = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, timeout=300)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (3, "")


@pytest.mark.parametrize(("command", "missing"), [("dispatch", "Missing option"), ("size", "Missing argument")])
def test_what_a_command_needs_is_asked_for(cli, command, missing):
    """Typer before 0.18 passes None instead, with a recent Click."""
    status, _, errors = cli(command)
    assert status == 2
    assert missing in errors


def test_on_windows_a_name_with_brackets_is_no_wildcard(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CLEAN, "town[1].inp")
    shutil.copy(TWO_LOOP[0], "town1.inp")
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["epanet-opt", "solve", "town[1].inp", "--json"])
    with pytest.raises(SystemExit):
        main()
    assert '"J5"' in capsys.readouterr().out
