"""The examples that come with the package."""

from pathlib import Path

from epanet_opt.errors import InputError, suggestion

_PACKAGE = Path(__file__).parents[1]


def example_files(name: str) -> list[Path]:
    # A wheel holds the examples inside the package; a checkout, beside it.
    home = next(place for place in (_PACKAGE / "inp_examples", _PACKAGE.parent / "inp_examples") if place.is_dir())
    names = sorted(path.name for path in home.iterdir() if path.is_dir())
    if name not in names:
        raise InputError(f"There is no example '{name}'.{suggestion(name, names)} There are: {', '.join(names)}.")
    return sorted(path for path in (home / name).iterdir() if path.is_file())


def example_commands(files: list[Path]) -> list[str]:
    """Return the commands that an example's problem files give in their comments."""
    texts = (path.read_text(encoding="utf-8") for path in files if path.suffix == ".toml")
    return [line.lstrip("# ") for text in texts for line in text.splitlines() if line.startswith("#   epanet-opt")]
