"""Reading users' files whatever their encoding, and writing without ever losing one."""

import codecs
import os
import uuid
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


def write_atomic(path: PathLike, data: bytes) -> None:
    """Write a file so that it holds either its old or its new content, never a part."""
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close any program that has it open, or choose another name."
        ) from None


def check_output(path: PathLike | None, inputs: list[Path], overwrite_input: bool = False) -> None:
    """Refuse, before any work is done, an output that cannot be written or would replace an input."""
    if path is None:
        return
    target = Path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is a folder or a device. Give the output a file name.")
    if not overwrite_input and target.exists() and any(x.exists() and target.samefile(x) for x in inputs):
        raise InputError(f"{target} is an input of this run. Give the output another name.")
    folder = next(parent for parent in target.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in {folder}. Choose another folder for {target.name}.")


def quoted(path: PathLike) -> str:
    """Return a path as it is typed in a shell."""
    return f'"{path}"' if any(character in str(path) for character in " &()';") else str(path)


def create_files(files: dict[Path, bytes]) -> tuple[Path, ...]:
    """Write new files. None is written if one of them is there already, with other content."""
    for path, data in files.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != data):
            raise InputError(f"{path} already exists. Move it, or choose another folder with -o.")
    for path, data in files.items():
        write_atomic(path, data)
    return tuple(files)
