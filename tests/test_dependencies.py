"""The versions that an installation may get."""

import tomllib

import pytest
from helpers import ROOT
from packaging.requirements import Requirement

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
LINUX = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.11"}


def is_allowed(package, version):
    requirements = [each for each in map(Requirement, PROJECT["dependencies"]) if each.name == package]
    assert requirements
    return all(version in each.specifier for each in requirements if not each.marker or each.marker.evaluate(LINUX))


@pytest.mark.parametrize(
    ("package", "version"),
    [
        pytest.param("typer", "0.16.0", id="a Typer that takes a missing argument for None"),
        pytest.param("wntr", "1.4.0", id="a WNTR that imports pkg_resources"),
        pytest.param("numba", "0.99", id="a Numba whose internals are not known"),
    ],
)
def test_a_version_that_is_not_known_to_work_is_not_installed(package, version):
    assert not is_allowed(package, version)
