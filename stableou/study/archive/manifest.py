"""The list of what an archive holds, and opening an archive against it."""

import hashlib
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.study.spec.design import Record

MANIFEST, RESULTS = "manifest.json", "results"
ARCHIVE_FORMAT = 1


class Manifest(Record):
    """What an archive holds, and what made it. Paths are relative to its top folder."""

    archive_format: int = ARCHIVE_FORMAT
    study: str
    # The authors' own files, and the folders that their PYTHONPATH named.
    code: list[str]
    python_path: list[str]
    versions: dict[str, str]
    platform: str
    commits: dict[str, Mapping[str, object] | None]
    sha256: dict[str, str]


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def opened(archive: Path) -> Iterator[tuple[Path, Manifest]]:
    """Open an archive, zipped or unpacked, and check its files. Yield its top folder and its manifest."""
    with tempfile.TemporaryDirectory(prefix="stableou-") as scratch:
        folder = archive if archive.is_dir() else _unpacked(archive, Path(scratch))
        found = [*folder.glob(MANIFEST)] or [*folder.glob(f"*/{MANIFEST}")]
        if len(found) != 1:
            raise InputError(f"{archive} is not an archive of a study. `stableou pack` writes one.")
        top = found[0].parent.resolve()
        try:
            manifest = Manifest.read(found[0])
        except ValueError:
            raise InputError(f"{MANIFEST} in {archive} is damaged, or needs a newer stableou.") from None
        if manifest.archive_format > ARCHIVE_FORMAT:
            raise InputError(
                f"{archive} is in format {manifest.archive_format}, which needs a newer stableou."
            )
        if altered := [name for name, mark in manifest.sha256.items() if not _is_whole(top, name, mark)]:
            raise InputError(f"{archive} has changed since it was packed: {listing(altered)}.")
        yield top, manifest


def _is_whole(top: Path, name: str, mark: str) -> bool:
    file = (top / name).resolve()
    return file.is_relative_to(top) and file.is_file() and checksum(file) == mark


def _unpacked(archive: Path, scratch: Path) -> Path:
    if not archive.is_file():
        raise InputError(f"There is no file {archive}.")
    try:
        with zipfile.ZipFile(archive) as zipped:
            size = sum(member.file_size for member in zipped.infolist())
            if size > shutil.disk_usage(scratch).free:
                raise InputError(f"{archive} unpacks to {size / 1e9:.1f} GB. Set TMPDIR to a disk with room.")
            zipped.extractall(scratch)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{archive} is no zip file, or is damaged ({error}).") from None
    return scratch
