"""Writing to a place that the user named."""

from pathlib import Path

from stableou.base.errors import InputError
from stableou.base.files import WriteError, write_bytes


def write_file(file: Path, content: bytes) -> None:
    """Replace the file in one step. A failure is an InputError that names it."""
    try:
        write_bytes(file, content, durable=False)
    except WriteError as error:
        raise InputError(str(error).replace("could not write", "Cannot write", 1)) from None
