"""Reading text in any common encoding, and writing without losing anything."""

import codecs
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from setpoint.data import limits
from setpoint.data.errors import InputError, suggest

# UTF-32 comes first because its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of an ordinary file of at most `limit` bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file.")
        if not path.is_file():
            near = sorted(p.name for p in path.parent.glob(f"*{path.suffix}") if path.suffix)
            hint = suggest(path.name, near).partition("Allowed")[0]
            raise InputError(f"{path}: no such file. {hint}".strip())
        limits.check_limit(path.stat().st_size, limit, "bytes", path.name)
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {_reason(error)}.") from None


def is_stream(value: Any) -> bool:
    """Whether a value is an open file, of text or of bytes."""
    return callable(getattr(value, "read", None))


def read_stream(file: Any) -> tuple[str, bytes]:
    """The name and the rest of an open file, which is left where it stood if it can be."""
    path = getattr(file, "name", None)
    name = Path(path).name if isinstance(path, str) else "the open file"
    try:
        place = file.tell() if hasattr(file, "seekable") and file.seekable() else None
        content = file.read(limits.FILE_BYTES + 1)
        if place and not content:  # it has just been written, or read by something else
            file.seek(0)
            content = file.read(limits.FILE_BYTES + 1)
        if place is not None:
            file.seek(place)
    except UnicodeError:
        raise InputError(f'{name} was opened in the wrong encoding. Open it with "rb".') from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read: {_reason(error).rstrip('.')}.") from None
    limits.check_limit(len(content), limits.FILE_BYTES, "bytes", name)
    return name, content.encode(errors="replace") if isinstance(content, str) else content


def is_unicode(content: bytes) -> bool:
    """Whether the encoding of a text is certain, and not a code page that `decode` must assume."""
    return b"\0" in content or content.decode(errors="ignore").encode() == content


def decode(content: bytes, name: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 and Windows-1252 for other bytes, with plain line ends."""
    encoding = next((e for mark, e in _MARKS.items() if content.startswith(mark)), "utf-8")
    head = content[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeError:
        text = content.decode("utf-8", errors="surrogateescape").translate(_WINDOWS)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as CSV, TOML or .xlsx.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    path = Path(path)
    draft = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {_reason(error)}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(folder: str | Path) -> None:
    """Refuse a folder that cannot be made or written to. Nothing is left behind."""
    folder = Path(folder)
    try:
        existing = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not existing.is_dir():
            raise InputError(f"{folder} cannot be written: {existing} is not a folder.")
        with tempfile.TemporaryDirectory(dir=existing) as trial:
            Path(trial, folder.name).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {_reason(error)}. Choose another folder."
        ) from None


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
