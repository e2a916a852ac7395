"""Writing a file, or a set of files, whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from epanet_opt.errors import InputError
from epanet_opt.files.reading import PathLike


def write_atomic(path: PathLike, data: bytes) -> None:
    """Write a file so that it holds either its old or its new content, never a part."""
    with explained(path), ExitStack() as scratch:
        target = Path(path).resolve()
        _refuse_locked(target)
        _move(_staged(target, data, scratch), target)


def write_together(files: Mapping[Path, bytes], stale: Iterable[Path] = ()) -> None:
    """Write some files and remove others. If one of them fails, all are left as they were."""
    with ExitStack() as scratch, ExitStack() as undo:
        changes = [_prepared(path, data, scratch) for path, data in {**dict.fromkeys(stale), **files}.items()]
        for change in changes:
            change.make()
            undo.callback(change.undo)
        undo.pop_all()


def check_writable(path: Path) -> None:
    """Refuse a file that is locked or read-only, or whose folder takes no new file. Nothing is changed."""
    with explained(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Move it, or give the output another name.")
        _refuse_locked(path)
        folder = next((parent for parent in path.resolve().parents if parent.exists()), None)
    if folder is None or not _takes_files(folder):
        raise InputError(f"Cannot write in {folder or path.parent}. Choose another folder for {path.name}.")


@contextmanager
def explained(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal into an error that names the file and the remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Close any program that has it open and see that it is not read-only, or choose another name."
        ) from None


@dataclass(frozen=True)
class _Change:
    #: As the user knows it, and with links followed.
    path: Path
    target: Path
    #: Scratch files with the content to come and the content so far; None where there is no file.
    new: Path | None
    old: Path | None

    def make(self) -> None:
        self._become(self.new)

    def undo(self) -> None:
        self._become(self.old)

    def _become(self, content: Path | None) -> None:
        with explained(self.path):
            if content is None:
                self.target.unlink(missing_ok=True)
            else:
                _move(content, self.target)


def _prepared(path: Path, data: bytes | None, scratch: ExitStack) -> _Change:
    """Do all that needs room on the disk, so that the change and its undoing are only a rename."""
    with explained(path):
        target, old = path if data is None else path.resolve(), None
        _refuse_locked(target)
        if target.exists():  # A copy, so that the file is never missing, even if the process is killed.
            shutil.copy2(target, old := _scratch_file(target.parent, scratch))
        return _Change(path, target, None if data is None else _staged(target, data, scratch), old)


def _staged(target: Path, data: bytes, scratch: ExitStack) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    file = _scratch_file(target.parent, scratch)
    with file.open("wb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())
    return file


def _scratch_file(folder: Path, scratch: ExitStack) -> Path:
    """Return an unused name, whose file goes when `scratch` closes."""
    file = folder / f".{uuid.uuid4().hex[:12]}.part"
    scratch.callback(_discard, file)
    return file


def _discard(file: Path) -> None:
    with suppress(OSError):  # A virus scanner may hold it, which is no reason to fail.
        file.unlink()


def _move(file: Path, target: Path) -> None:
    if target.exists():
        file.replace(target)
    else:
        file.rename(target)


def _refuse_locked(file: Path) -> None:
    """Windows refuses to open for writing a file that Excel has open. Opening it changes nothing."""
    if file.is_file():
        if not os.access(file, os.W_OK):
            raise PermissionError(errno.EACCES, "It is read-only")
        file.open("r+b").close()


def _takes_files(folder: Path) -> bool:
    """Try it, since on Windows `os.access` says yes of every folder."""
    try:
        with ExitStack() as scratch:
            _scratch_file(folder, scratch).open("wb").close()
    except OSError:
        return False
    return os.access(folder, os.W_OK)
