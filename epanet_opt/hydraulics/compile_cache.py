"""Numba's cache on disk, with a checksum on each file, so that a damaged one is compiled again.

Numba trusts its files: it fails on one that is cut short, and runs whatever machine code another holds. This builds on
Numba's internals, which is one reason for the upper bound on its version.
"""

import contextlib
import hashlib
import io
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _is_whole(path: str) -> bool:
    """Return whether a file can be read, and ends with the checksum of the rest of it."""
    try:
        stored = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(stored[:-_CHECKSUM_BYTES]).digest() == stored[-_CHECKSUM_BYTES:]


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """The index and the code of one function. A damaged file counts as missing, and Numba then writes it anew."""

    @contextlib.contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        # The checksum goes last, where pickle does not read.
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue())
            file.write(hashlib.sha256(content.getvalue()).digest())

    def _load_index(self) -> Any:
        return super()._load_index() if _is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        """Return the code for a signature. A new index numbers its files afresh, so each says what it is for."""
        stored = super().load(key)
        if stored is None:
            return None
        stored_key, data = stored
        return data if stored_key == key else None


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """The cache of one compiled function. Making it raises `RuntimeError` if no folder can be written in."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, source_stamp)

    def save_overload(self, signature: Any, code: Any) -> None:
        """Keep compiled code. If that fails, as on a full disk, the run goes on without."""
        try:
            super().save_overload(signature, code)
        except OSError as error:
            _log.info("The compiled code could not be kept in %s: %s.", self.cache_path, error.strerror)
