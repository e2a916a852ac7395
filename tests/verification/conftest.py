import shutil

import pytest
from helpers import DATA


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """Go to a copy of a folder of inputs on which a verdict was once wrong."""
    return lambda name: monkeypatch.chdir(shutil.copytree(DATA / "faults" / name, tmp_path / name))
