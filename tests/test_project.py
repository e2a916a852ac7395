"""The shape of the package, and the promises that it keeps."""

import ast
import re
import shlex

import pytest
from helpers import ROOT

import epanet_opt as eo

LAYERS = """version language errors units arrays files schema spreadsheet network inp hydraulics clock simulation
epanet catalogs problem decisions limits evaluation verification search proposers goals evolution operation analysis
results report api cli""".split()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_imports_run_one_way():
    for path in (ROOT / "epanet_opt").rglob("*.py"):
        layer = path.relative_to(ROOT / "epanet_opt").parts[0].removesuffix(".py")
        for node in () if layer.startswith("__") else ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("epanet_opt."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer), f"{path} imports {node.module}"


def test_every_public_name_is_what_it_says():
    assert [getattr(eo, name).__name__ for name in eo.__all__] == eo.__all__


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_in_the_docs_run(page, cli, tmp_path, monkeypatch):
    """Blocks marked `console` and `python` run in order, in one folder. Those marked `toml` must load."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, block in re.findall(r"```(console|python|toml)\n(.*?)```", text, re.S):
        if language == "python":
            exec(block, names)
        elif language == "toml":
            (tmp_path / "from_docs.toml").write_text(block, encoding="utf-8")
            assert (
                (eo.DispatchProblem if page.stem == "dispatch" else eo.Problem)
                .load(tmp_path / "from_docs.toml")
                .model_fields_set
            )
        else:
            for program, *words in map(shlex.split, block.splitlines()):
                if program == "cd":
                    monkeypatch.chdir(words[0])
                else:
                    assert (program, cli(*words)[0]) == ("epanet-opt", 0), words
