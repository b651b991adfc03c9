"""Finished work: blocks, and the parts into which they are gathered.

A block holds some products (estimates, statistics, the paths' information) of one scenario for a range of
replicates. While its job runs it is a checkpoint, `blocks/SCENARIO/START-STOP.PRODUCT-PRODUCT.SIZE-CRC.nc`.
When the job ends, its blocks move into one file in `parts/`.

No file is changed once written, and two blocks that overlap agree, so any number of writers may share a
folder. A retry is the exception: its blocks have an attempt from 1 on, and the latest attempt counts.
"""

import io
import json
import math
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

# For small files it is three times as fast as the NetCDF library.
from scipy.io import netcdf_file, netcdf_variable

from stableou.base.errors import InputError
from stableou.base.files import LEFTOVERS, write_bytes
from stableou.study.experiment.outcome import Outcome
from stableou.study.store.workspace import BLOCKS, PARTS

Span = tuple[int, int]

# These keep a name under the 143 bytes that the strictest file systems allow.
_KEY_LENGTH = 10
_PRODUCTS_PER_FILE = 8
_CHEAP_SECONDS = 0.1
_NAME = re.compile(r"(\d+)-(\d+)\.([0-9a-f-]+)\.(\d+)-([0-9a-f]{8})(?:\.r(\d+))?\.nc")
# A part's first attribute: this, and then the checksum of all that follows.
_SEAL = b"crc32:"
_MOST_BYTES_OPEN = 100e6


class _FileVersion(NamedTuple):
    """What tells a file from an earlier one of its name."""

    size: int
    inode: int
    changed: int


class _OpenPart(NamedTuple):
    # By variable: the scenario, the product, the start, the stop and the attempt.
    contents: dict[str, tuple[str, str, int, int, int]]
    variables: dict[str, netcdf_variable]


_open_parts: dict[tuple[Path, _FileVersion], _OpenPart] = {}


@dataclass(frozen=True)
class PendingRange:
    """A range of replicates of one scenario, for which these products are yet to be computed.

    From `attempt` 1 on it is a retry, of the `share` of the replicates that failed.
    """

    scenario: str
    products: tuple[str, ...]
    start: int
    stop: int
    attempt: int = 0
    share: float = 1.0

    @property
    def rows(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True, order=True)
class Block:
    """Some stored replicates: a file of their own, or one `variable` of a part, with one product."""

    start: int
    stop: int
    file: Path
    products: tuple[str, ...]
    size: int
    checksum: int
    attempt: int = 0
    variable: str = ""

    def holds(self, product: str) -> bool:
        return product[:_KEY_LENGTH] in self.products


class BlockStore:
    """The blocks of one scenario, as they stood when this was made.

    `gathered` are those in parts. To open many scenarios, `open_stores` finds them faster.
    """

    def __init__(self, folder: Path, scenario: str, gathered: Sequence[Block] | None = None) -> None:
        self.folder = folder / BLOCKS / scenario
        found = (_block_of(file) for file in self.folder.glob("*.nc"))
        self.blocks = [block for block in found if block and _version_of(block.file).size == block.size]
        self.include(_gathered(folder)[scenario] if gathered is None else gathered)

    def include(self, blocks: Iterable[Block]) -> None:
        self.blocks = sorted([*self.blocks, *blocks])

    def holds(self, product: str) -> bool:
        return any(block.holds(product) for block in self.blocks)

    def pieces(self, product: str, count: int, first: int = 0) -> list[tuple[Block, Span]]:
        """Return the blocks that hold the replicates from `first` up to `count`, with each one's span."""
        held = [block for block in self.blocks if block.holds(product)]
        found: list[tuple[Block, Span]] = []
        for attempt in sorted({block.attempt for block in held}, reverse=True):
            for reached, end in _gaps(found, first, count):
                for block in held:
                    start, stop = max(block.start, reached), min(block.stop, end)
                    if start < stop and block.attempt == attempt:
                        found.append((block, (start, stop)))
                        reached = stop
            found.sort(key=lambda piece: piece[1])
        return found

    def gaps(self, product: str, count: int, first: int = 0) -> list[Span]:
        """Return the spans of those replicates that no block holds."""
        return _gaps(self.pieces(product, count, first), first, count)

    def read(self, product: str, start: int, stop: int) -> Outcome:
        if self.gaps(product, stop, start):
            raise InputError(f"Some blocks in {self.folder} are missing. Run the study again.")
        return Outcome.joined([read_rows(product, *piece) for piece in self.pieces(product, stop, start)])

    def add(
        self, start: int, outcomes: Mapping[str, Outcome], attributes: Mapping[str, object], attempt: int = 0
    ) -> None:
        """Store the outcomes, by product, of the replicates from `start` on."""
        products = sorted(outcomes)
        for first in range(0, len(products), _PRODUCTS_PER_FILE):
            some = {key: outcomes[key] for key in products[first : first + _PRODUCTS_PER_FILE]}
            content = _as_netcdf({f"p{key}": outcome for key, outcome in some.items()}, attributes)
            stop, keys = start + len(outcomes[products[0]]), "-".join(key[:_KEY_LENGTH] for key in some)
            ending = f".r{attempt}" if attempt else ""
            name = f"{start}-{stop}.{keys}.{len(content)}-{zlib.crc32(content):08x}{ending}.nc"
            # Its name shows whether it reached the disk whole, so a cheap block is not waited for.
            costly = sum(outcome.seconds for outcome in some.values()) > _CHEAP_SECONDS
            write_bytes(self.folder / name, content, durable=costly)


def part_file(folder: Path, name: str) -> Path:
    return folder / PARTS / f"{name}.nc"


def open_stores(folder: Path, scenarios: Iterable[str]) -> dict[str, BlockStore]:
    """Return the store of each scenario, reading the parts only once."""
    # In this order, a block that a job moves meanwhile is seen in one place or the other.
    stores = {key: BlockStore(folder, key, ()) for key in scenarios}
    gathered = _gathered(folder)
    for key, store in stores.items():
        store.include(gathered[key])
    return stores


def read_block(block: Block, products: list[str]) -> dict[str, Outcome]:
    if block.variable:
        if (part := _opened_part(block.file, _version_of(block.file))) is None:
            raise InputError(f"{block.file} was damaged. Run the study again to compute it anew.")
        return {product: _as_outcome(part.variables[block.variable]) for product in products}
    try:
        content = block.file.read_bytes()
    except FileNotFoundError:
        # Its job has moved it into a part.
        store = BlockStore(block.file.parents[2], block.file.parent.name)
        return {product: store.read(product, block.start, block.stop) for product in products}
    if zlib.crc32(content) != block.checksum:
        block.file.unlink(missing_ok=True)
        raise InputError(f"{block.file} was damaged. Run the study again to compute it anew.")
    with netcdf_file(io.BytesIO(content)) as dataset:
        return {product: _as_outcome(dataset.variables[f"p{product}"]) for product in products}


def read_rows(product: str, block: Block, span: Span) -> Outcome:
    return read_block(block, [product])[product].rows(span[0] - block.start, span[1] - block.start)


def gather(folder: Path, name: str, ranges: Sequence[PendingRange], attributes: Mapping[str, object]) -> None:
    """Move the blocks of these finished ranges into the part of that name."""
    stores = {key: BlockStore(folder, key, ()) for key in {done.scenario for done in ranges}}
    outcomes, contents, moved = dict[str, Outcome](), {}, set[Path]()
    for done in ranges:
        for block in stores[done.scenario].blocks:
            start, stop = max(block.start, done.start), min(block.stop, done.stop)
            if start >= stop or block.attempt != done.attempt:
                continue
            held = list(filter(block.holds, done.products))
            for key, outcome in read_block(block, held).items():
                variable = f"block{len(outcomes)}"
                outcomes[variable] = outcome.rows(start - block.start, stop - block.start)
                contents[variable] = done.scenario, key, start, stop, done.attempt
            if (start, stop, len(held)) == (block.start, block.stop, len(block.products)):
                moved.add(block.file)
    # A job of an earlier run may have been at the same part, and have taken some of the blocks.
    if not (file := part_file(folder, name)).exists():
        blank = _SEAL + b"00000000"
        content = _as_netcdf(outcomes, {"checksum": blank, **attributes, "contents": json.dumps(contents)})
        head, _, tail = content.partition(blank)
        write_bytes(file, b"%s%s%08x%s" % (head, _SEAL, zlib.crc32(head + tail), tail))
    for block_file in moved:
        block_file.unlink(missing_ok=True)


def discard_damaged(folder: Path, scenarios: Iterable[str]) -> None:
    """Remove the files that fail their checksums, and what killed writers left."""
    for file in folder.glob(f"{PARTS}/*"):
        if file.match(LEFTOVERS) or (file.suffix == ".nc" and _index(file, _version_of(file)) is None):
            file.unlink(missing_ok=True)
    for file in (file for key in scenarios for file in (folder / BLOCKS / key).glob("*")):
        block = _block_of(file)
        with suppress(FileNotFoundError):
            if file.match(LEFTOVERS) or (block and zlib.crc32(file.read_bytes()) != block.checksum):
                file.unlink()


def stored_versions(folder: Path, scenarios: Iterable[str]) -> str | None:
    """Return the `versions` that computed these scenarios' first block, if there is one."""
    for store in open_stores(folder, scenarios).values():
        for block in store.blocks:
            # Its job may have moved it into a part.
            with suppress(FileNotFoundError), netcdf_file(block.file, mmap=False) as dataset:
                return dataset.versions.decode()
    return None


def _gaps(pieces: list[tuple[Block, Span]], first: int, count: int) -> list[Span]:
    edges = [first, *(edge for _, span in pieces for edge in span), count]
    return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]


def _block_of(file: Path) -> Block | None:
    if not (match := _NAME.fullmatch(file.name)):
        return None
    start, stop, products, size, checksum, attempt = match.groups("0")
    held = tuple(products.split("-"))
    return Block(int(start), int(stop), file, held, int(size), int(checksum, 16), int(attempt))


def _version_of(file: Path) -> _FileVersion:
    try:
        status = file.stat()
    except FileNotFoundError:
        return _FileVersion(-1, 0, 0)
    return _FileVersion(status.st_size, status.st_ino, status.st_ctime_ns)


def _gathered(folder: Path) -> Mapping[str, list[Block]]:
    """Return the blocks in the sound parts, by scenario."""
    found = defaultdict(list)
    for file in folder.glob(f"{PARTS}/*.nc"):
        for scenario, block in _index(file, _version_of(file)) or ():
            found[scenario].append(block)
    return found


@lru_cache(maxsize=20_000)
def _index(file: Path, version: _FileVersion) -> list[tuple[str, Block]] | None:
    """Return a part's blocks with their scenarios, or None if it is damaged."""
    if (part := _opened_part(file, version)) is None:
        return None
    blocks = []
    for name, (scenario, key, start, stop, attempt) in part.contents.items():
        size = part.variables[name].data.nbytes
        blocks.append((scenario, Block(start, stop, file, (key[:_KEY_LENGTH],), size, 0, attempt, name)))
    return blocks


def _opened_part(file: Path, version: _FileVersion) -> _OpenPart | None:
    """Return a part, unless it is damaged. The latest stay in memory, since many cells may share one."""
    if (part := _open_parts.pop((file, version), None)) is None:
        try:
            content = file.read_bytes()
        except FileNotFoundError:
            return None
        head, _, tail = content.partition(_SEAL)
        if tail[:8] != b"%08x" % zlib.crc32(tail[8:], zlib.crc32(head)):
            return None
        with netcdf_file(io.BytesIO(content)) as dataset:
            part = _OpenPart(json.loads(dataset.contents), dict(dataset.variables))
        while sum(opened.size for _, opened in _open_parts) > _MOST_BYTES_OPEN:
            del _open_parts[next(iter(_open_parts))]
    _open_parts[file, version] = part
    return part


def _as_netcdf(outcomes: Mapping[str, Outcome], attributes: Mapping[str, object]) -> bytes:
    buffer = io.BytesIO()
    dataset = netcdf_file(buffer, "w", version=2)
    for name, value in attributes.items():
        setattr(dataset, name, value)
    for name, outcome in outcomes.items():
        _store(dataset, name, outcome)
    dataset.flush()
    content = buffer.getvalue()
    # Closing the dataset first would write it all again.
    buffer.close()
    return content


def _store(dataset: netcdf_file, name: str, outcome: Outcome) -> None:
    """Store an outcome's arrays side by side, since each NetCDF variable has a cost."""
    table = np.hstack([array.reshape(len(array), -1) for array in outcome.arrays.values()], dtype=np.float64)
    sizes = {f"replicate{len(table)}": len(table), f"column{table.shape[1]}": table.shape[1]}
    for dimension, size in sizes.items():
        if dimension not in dataset.dimensions:
            dataset.createDimension(dimension, size)
    variable = dataset.createVariable(name, "d", tuple(sizes))
    layout = {label: array.shape[1:] for label, array in outcome.arrays.items()}
    variable[:], variable.layout, variable.messages = table, json.dumps(layout), json.dumps(outcome.messages)
    variable.kernel_seconds = np.float64(outcome.seconds)
    if outcome.row_seconds is not None:
        variable.row_seconds = outcome.row_seconds.astype(np.float32)


def _as_outcome(variable: netcdf_variable) -> Outcome:
    table, arrays, first = variable.data.astype(np.float64), {}, 0
    for name, shape in json.loads(variable.layout).items():
        width = math.prod(shape)
        arrays[name] = table[:, first : first + width].reshape(len(table), *shape)
        first += width
    messages = {int(row): text for row, text in json.loads(variable.messages).items()}
    times = np.array(variable.row_seconds, float, ndmin=1) if hasattr(variable, "row_seconds") else None
    return Outcome(arrays, messages, float(variable.kernel_seconds), times)
