"""Where results go: checked before the work, and saved nearby if the place is lost during it."""

import itertools
import os
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from epanet_opt.errors import InputError
from epanet_opt.files.reading import PathLike, opening_bytes
from epanet_opt.files.writing import check_writable, explained, write_atomic, write_together
from epanet_opt.language import say


@dataclass(frozen=True)
class Saved:
    """Where a result went, if anywhere, and what the user must know about that."""

    path: Path | None = None
    warnings: tuple[str, ...] = ()


def check_output(path: PathLike | None, inputs: Iterable[Path], replaceable: Path | None = None) -> None:
    """Refuse an output that cannot be written, or would replace an input other than `replaceable`."""
    if path is not None:
        target = Path(path)
        with explained(target):
            if not (replaceable and _same_file(target, replaceable)) and any(_same_file(target, x) for x in inputs):
                raise InputError(f"{target} is an input or another result of this run. Give the output another name.")
        check_writable(target)


def _same_file(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)


def check_distinct(outputs: Mapping[str, Sequence[Path]]) -> None:
    """Given the files that each option may write, refuse two that share one, or put a folder in the place of one."""
    for (option, paths), (other, other_paths) in itertools.permutations(outputs.items(), 2):
        needed = {_folded(place) for path in other_paths for place in (path, *path.resolve().parents)}
        for path in paths:
            if _folded(path) in needed:
                raise InputError(f"{option} and {other} would both write {path}. Give each its own name.")


def _folded(path: Path) -> str:
    """Windows and macOS take names that differ only in case for the same."""
    return str(path.resolve()).casefold()


def save_file(path: PathLike, data: bytes, inputs: Iterable[Path] = ()) -> Saved:
    """Write a file; or, if that can no longer be done, one nearby."""
    target = Path(path)
    try:
        check_output(target, inputs)
        write_atomic(target, data)
    except InputError as refusal:
        return _rescued(target, target.suffix, lambda place: write_atomic(place, data), refusal)
    return Saved(target)


@dataclass(frozen=True)
class Folder:
    """A folder for files that belong together. It may hold the user's files too, and those are left alone."""

    path: Path
    #: The files that this run may write.
    names: Collection[str]
    #: Returns the files in the folder that an earlier run wrote.
    find_ours: Callable[[], Collection[str]]
    inputs: Sequence[Path]

    def check(self) -> None:
        """Refuse, before the work, a folder that cannot take the result."""
        self._check(self.names)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Put these files in the place of the earlier run's, whole or not at all."""
        stale = [self.path / name for name in self._check(files) if name not in files]
        write_together(_placed(self.path, files), stale)
        for inner in {file.parent for file in stale} - {self.path}:
            with suppress(OSError):  # It goes only if it is empty.
                inner.rmdir()

    def save(self, files: Mapping[str, bytes]) -> Saved:
        """Write the files; or, if that can no longer be done, a whole new folder nearby."""
        try:
            self.write(files)
        except InputError as refusal:
            # What is beside the working folder is outside the user's project.
            wanted = self.path / "result" if self.path.resolve() in (Path.cwd(), *Path.cwd().parents) else self.path
            return _rescued(wanted, "", lambda place: write_together(_placed(place, files)), refusal, self.path)
        return Saved(self.path)

    def _check(self, names: Iterable[str]) -> Collection[str]:
        """Check the files to be written and those of the earlier run, and return the latter."""
        with explained(self.path):
            ours = self.find_ours()
        for name in dict.fromkeys((*names, *ours)):
            check_output(self.path / name, self.inputs)
            if name not in ours and (self.path / name).exists():
                raise InputError(
                    f"{self.path / name} already exists, and is not from an earlier run of this kind. "
                    "Move it, or choose another folder."
                )
        return ours


def _placed(folder: Path, files: Mapping[str, bytes]) -> dict[Path, bytes]:
    return {folder / name: data for name, data in files.items()}


def _rescued(
    near: Path, suffix: str, write: Callable[[Path], None], refusal: InputError, wanted: Path | None = None
) -> Saved:
    for place in _other_places(near, suffix):
        with suppress(InputError):
            write(place)
            news = say(
                "The result is saved as {place} instead; what stands at {wanted} is not from this run.",
                place=place,
                wanted=wanted or near,
            )
            return Saved(place, (f"{refusal} " + news,))
    raise refusal


def _other_places(near: Path, suffix: str) -> Iterator[Path]:
    """Yield the first free name beside a path; then, for a disk that is full or gone, one on the system's."""
    stem = near.name.removesuffix(suffix)
    numbered = (near.parent / f"{stem}_{number}{suffix}" for number in itertools.count(2))
    yield next(place for place in numbered if not os.path.lexists(place))
    with suppress(OSError):
        yield Path(tempfile.mkdtemp(prefix="epanet_opt_result_"), near.name)


def create_files(files: dict[Path, bytes]) -> tuple[Path, ...]:
    """Write new files. None is written if one of them is there already, with other content."""
    missing = {}
    for path, data in files.items():
        if opening_bytes(path, len(data) + 1) != data:
            if path.exists():
                raise InputError(f"{path} already exists. Move it, or choose another folder with -o.")
            missing[path] = data
    write_together(missing)
    return tuple(files)


def quoted(path: PathLike) -> str:
    """Return a path as it is typed in a shell."""
    return f'"{path}"' if any(character in str(path) for character in " &()';") else str(path)
