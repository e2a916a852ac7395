"""Files that behave as they do on Windows while Excel has them open."""

import errno
import os
from pathlib import Path


def locking(monkeypatch):
    """Return a function that locks a file: it can then be read, but not written, replaced, moved or removed."""
    locked = set()

    def guard(name, touched):
        real = getattr(Path, name)

        def guarded(*given, **keys):
            if any(os.path.realpath(path) in locked for path in touched(*given, **keys)):
                raise PermissionError(errno.EACCES, "Permission denied")
            return real(*given, **keys)

        monkeypatch.setattr(Path, name, guarded)

    guard("open", lambda path, mode="r", *_, **__: [path] if set(mode) & set("wax+") else [])
    guard("unlink", lambda path, **_: [path])
    guard("replace", lambda *paths: paths)
    guard("rename", lambda *paths: paths)
    return lambda path: locked.add(os.path.realpath(path))


def refuse_to_replace(monkeypatch, name, error=None):
    """Fail at the last moment, on a file that passes every check."""
    real = Path.replace

    def replace(path, target):
        if Path(target).name == name:
            raise error or PermissionError(errno.EACCES, "Access is denied")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", replace)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
