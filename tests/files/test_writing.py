import os
import tempfile
from pathlib import Path

import pytest
from locks import contents, locking, refuse_to_replace

from epanet_opt import InputError
from epanet_opt.files import Folder, check_distinct, check_output, create_files, save_file
from epanet_opt.files.writing import write_together


@pytest.mark.parametrize(("error", "raised"), [(None, InputError), (KeyboardInterrupt, KeyboardInterrupt)])
def test_a_set_that_fails_at_its_last_file_is_put_back(error, raised, tmp_path, write, monkeypatch):
    first, last, stale = write("first", "1"), write("last", "2"), write("stale", "3")
    before = contents(tmp_path)
    refuse_to_replace(monkeypatch, "last", error)
    with pytest.raises(raised):
        write_together({first: b"x", tmp_path / "new": b"x", last: b"x"}, [stale])
    assert contents(tmp_path) == before


def test_a_read_only_file_is_refused(write, monkeypatch):
    path = write("a.inp", "old")
    monkeypatch.setattr(os, "access", lambda place, _: Path(place) != path)
    with pytest.raises(InputError, match=r"a\.inp: It is read-only"):
        check_output(path, [])


def test_a_folder_that_takes_no_files_is_refused_and_a_result_for_it_is_saved_elsewhere(tmp_path, monkeypatch):
    closed, real = tmp_path / "closed", Path.open
    closed.mkdir()

    def refusing(path, *given, **keys):
        if path.parent == closed:
            raise PermissionError(13, "Access is denied")
        return real(path, *given, **keys)

    monkeypatch.setattr(Path, "open", refusing)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match="Cannot write in"):
        check_output(closed / "deeper/a.inp", [])
    saved = save_file(closed / "a.inp", b"new")
    assert (saved.path.read_bytes(), saved.path.parent.parent) == (b"new", tmp_path)
    assert str(saved.path) in saved.warnings[0]


def test_a_nearby_name_is_one_that_is_free(tmp_path, write, monkeypatch):
    write("a_2.inp", "mine")
    locking(monkeypatch)(write("a.inp", "old"))
    assert save_file(tmp_path / "a.inp", b"new").path == tmp_path / "a_3.inp"
    assert contents(tmp_path) == {"a.inp": b"old", "a_2.inp": b"mine", "a_3.inp": b"new"}


def test_what_is_meant_for_the_working_folder_stays_inside_it(tmp_path, write, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a.csv", "mine")
    assert Folder(Path(), ["a.csv"], list, []).save({"a.csv": b"new"}).path == Path("result_2")
    assert contents(tmp_path) == {"a.csv": b"mine", "result_2/a.csv": b"new"}


@pytest.mark.parametrize("other", ["OUT", "out/nodes.csv", "x/../out"])
def test_outputs_that_collide(other):
    with pytest.raises(InputError, match="would both write"):
        check_distinct({"--tables": [Path(other)], "-o": [Path("out")]})


def test_files_that_are_already_right_are_not_written_again(tmp_path, write, monkeypatch):
    locking(monkeypatch)(write("catalog.csv", "same"))
    create_files({tmp_path / "problem.toml": b"new", tmp_path / "catalog.csv": b"same"})
    assert contents(tmp_path) == {"problem.toml": b"new", "catalog.csv": b"same"}
