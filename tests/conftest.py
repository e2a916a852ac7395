import json
import shutil

import pytest
from helpers import DATA
from hypothesis import HealthCheck, settings

from epanet_opt.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    """Write a file into the test's folder and return its path."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def cli(capsys):
    """Run the command line; return its exit status, its output (parsed if JSON) and its errors."""

    def run(*words):
        with pytest.raises(SystemExit) as ended:
            main([str(word) for word in words])
        out, errors = capsys.readouterr()
        return ended.value.code, json.loads(out) if "--json" in words and out else out, errors

    return run


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """Go to a copy of a folder of inputs on which a result was once wrong."""
    return lambda name: monkeypatch.chdir(shutil.copytree(DATA / "faults" / name, tmp_path / name))
