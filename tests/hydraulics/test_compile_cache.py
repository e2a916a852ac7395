"""A damaged file of compiled code is compiled again, and replaced."""

import importlib.util
import sys

import numba
import pytest

SOURCE = """from epanet_opt.hydraulics.jit import compiled

@compiled
def triple(x):
    return 3 * x
"""
DAMAGES = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros within": lambda data: data[: len(data) // 4] + bytes(len(data) // 4) + data[len(data) // 4 * 2 :],
}


@pytest.fixture
def load(write, tmp_path, monkeypatch):
    """Return a function that makes `triple` afresh, as a new run does."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    spec = importlib.util.spec_from_file_location("small_kernel", write("small_kernel.py", SOURCE))

    def load():
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        return module.triple

    return load


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_compiled_again_and_only_once(load, tmp_path, suffix, damage):
    assert load()(2) == 6
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    second = load()
    assert (second(5), len(second.stats.cache_hits)) == (15, 0)
    third = load()
    assert (third(7), len(third.stats.cache_hits)) == (21, 1)


def test_code_for_other_types_is_not_run(load, tmp_path):
    """Two runs that fill one cache at once can leave an index that points to the other's code."""
    triple = load()
    assert (triple(2), triple(0.5)) == (6, 1.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert load()(0.5) == 1.5


def test_a_run_goes_on_if_its_code_cannot_be_kept(load, tmp_path):
    assert load()(2) == 6
    (file,) = tmp_path.rglob("*.nbc")
    file.unlink()
    file.mkdir()
    assert load()(5) == 15
