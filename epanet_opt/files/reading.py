"""Reading users' files whatever their encoding."""

import codecs
import os
from pathlib import Path

from epanet_opt.errors import InputError

PathLike = str | os.PathLike[str]

#: Windows-1252, with its five unassigned bytes kept as themselves so that any bytes round-trip.
_WINDOWS_CHARACTERS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_WINDOWS_BYTES = codecs.charmap_build(_WINDOWS_CHARACTERS)


def read_bytes(path: PathLike, limit_mb: int) -> bytes:
    """Read a whole file, refusing one that is missing or larger than the limit."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder. Name a file.")
        with file.open("rb") as stream:
            too_large = os.fstat(stream.fileno()).st_size > limit_mb * 1_000_000
            data = b"" if too_large else stream.read(limit_mb * 1_000_000 + 1)
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Close any program that has it open.") from None
    if too_large or len(data) > limit_mb * 1_000_000:
        raise InputError(f"{file} is larger than the limit of {limit_mb} MB. Check that it is the right file.")
    return data


def opening_bytes(path: Path, count: int) -> bytes:
    """Return the start of a file, to tell whose it is; nothing if there is no such file."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Close any program that has it open.") from None


def decode(data: bytes, name: str) -> tuple[str, str]:
    """Return the text, without any byte-order mark, and the 8-bit encoding to write it back in."""
    wide = _wide_encoding(data)
    if wide:
        try:
            text = data.decode(wide)
        except UnicodeDecodeError:
            raise InputError(f"{name} is damaged or is not text. Save it again as plain text.") from None
        return text, "cp1252" if set(text) <= set(_WINDOWS_CHARACTERS) else "utf-8"
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        return codecs.charmap_decode(data, "strict", _WINDOWS_CHARACTERS)[0], "cp1252"


def encode(text: str, encoding: str) -> bytes:
    """Undo `decode`. A new character that the encoding lacks becomes a question mark."""
    if encoding == "cp1252":
        return codecs.charmap_encode(text, "replace", _WINDOWS_BYTES)[0]
    return text.encode(encoding)


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows as Latin text with a zero in every other byte.
    even, odd = data[0:64:2], data[1:64:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros and zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None
