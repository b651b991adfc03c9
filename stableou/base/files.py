"""File names as users type them, and writing a file so that a reader sees the old one or the new, whole."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Matches what a killed writer leaves.
LEFTOVERS = f".{'[0-9a-f]' * 12}.tmp"


@contextmanager
def replacing(file: Path, durable: bool = True) -> Iterator[Path]:
    """A path to write to, which takes the place of `file` if all goes well.

    A failure is an OSError that names `file`. If `durable`, the content reaches the disk first.
    """
    temporary = file.with_name(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        # Some file systems report a full disk only now.
        if durable:
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())
        temporary.replace(file)
    except WriteError:
        raise
    # The NetCDF library reports a full disk as a bare RuntimeError.
    except (OSError, RuntimeError) as error:
        raise WriteError(f"could not write {file}: {_cause(error)}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(file: Path, content: bytes, durable: bool = True) -> None:
    """Write the file whole or not at all, as `replacing` does."""
    with replacing(file, durable) as temporary:
        temporary.write_bytes(content)


class WriteError(OSError):
    """A file could not be written, and the old one is untouched."""


def _cause(error: Exception) -> str:
    if isinstance(error, FileExistsError):
        return f"{error.filename} is not a folder"
    return getattr(error, "strerror", None) or f"{error}, as when the disk is full"


def user_path(name: str | os.PathLike[str]) -> Path:
    """The path with ~ expanded. An unknown ~user stays as it is, where pathlib would raise."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def is_writable(folder: Path) -> bool:
    """Whether a file can be made in the folder, which is made too. Permissions miss a read-only disk."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
