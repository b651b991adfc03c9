"""The blocks of a study: finished work, in files whose names say what they hold.

A block holds some products (estimates, statistics, the paths' information) of one scenario for a run of
replicates, as `blocks/SCENARIO/START-STOP.PRODUCT-PRODUCT.SIZE-CRC.nc`. It is never changed once written,
and two blocks that overlap agree, so any number of writers may share a folder. A retry is the exception:
its blocks end in `.rATTEMPT.nc`, and the latest attempt counts.
"""

import io
import json
import math
import re
import shutil
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

# For small files it is three times as fast as the NetCDF library.
from scipy.io import netcdf_file

from stableou.base.errors import InputError
from stableou.base.files import LEFTOVERS, replacing, write_bytes
from stableou.study.experiment.outcome import Outcome

Span = tuple[int, int]

# These keep a name under the 143 bytes that the strictest file systems allow.
_KEY_LENGTH = 10
_PRODUCTS_PER_FILE = 8
_CHEAP_SECONDS = 0.1
_NAME = re.compile(r"(\d+)-(\d+)\.([0-9a-f-]+)\.(\d+)-([0-9a-f]{8})(?:\.r(\d+))?\.nc")


@dataclass(frozen=True, order=True)
class Block:
    start: int
    stop: int
    file: Path
    products: tuple[str, ...]
    size: int
    checksum: int
    attempt: int = 0

    def holds(self, product: str) -> bool:
        return product[:_KEY_LENGTH] in self.products

    def is_intact(self) -> bool:
        return zlib.crc32(self.file.read_bytes()) == self.checksum


class BlockStore:
    """The blocks of one scenario, as they stood when the store was made."""

    def __init__(self, folder: Path, scenario: str) -> None:
        self.folder = folder / "blocks" / scenario
        found = (_block_of(file) for file in self.folder.glob("*.nc"))
        self.blocks = sorted(block for block in found if block and _size_of(block.file) == block.size)

    def pieces(self, product: str, count: int) -> list[tuple[Block, Span]]:
        """The blocks to read for the first `count` replicates, and the replicates to take from each."""
        held = [block for block in self.blocks if block.holds(product)]
        found: list[tuple[Block, Span]] = []
        for attempt in sorted({block.attempt for block in held}, reverse=True):
            for reached, end in _gaps(found, count):
                for block in held:
                    start, stop = max(block.start, reached), min(block.stop, end)
                    if start < stop and block.attempt == attempt:
                        found.append((block, (start, stop)))
                        reached = stop
            found.sort(key=lambda piece: piece[1])
        return found

    def gaps(self, product: str, count: int) -> list[Span]:
        """The runs of replicates below `count` that no block holds."""
        return _gaps(self.pieces(product, count), count)

    def discard_damaged(self) -> None:
        """Remove the blocks that fail their checksum, and what killed writers left."""
        self.blocks = [block for block in self.blocks if block.is_intact()]
        intact = {block.file for block in self.blocks}
        for file in self.folder.glob("*"):
            if file.match(LEFTOVERS) or (_block_of(file) and file not in intact and _is_damaged(file)):
                file.unlink(missing_ok=True)

    def add(
        self, start: int, outcomes: Mapping[str, Outcome], attributes: Mapping[str, Any], attempt: int = 0
    ) -> None:
        """Store the outcomes, by product, of the replicates from `start` on."""
        products = sorted(outcomes)
        for first in range(0, len(products), _PRODUCTS_PER_FILE):
            some = products[first : first + _PRODUCTS_PER_FILE]
            self._write(start, {product: outcomes[product] for product in some}, attributes, attempt)

    def take_from(self, other: "BlockStore") -> int:
        """Copy the sound blocks that this store lacks. Returns how many the other has."""
        sound = [block for block in other.blocks if block.is_intact()]
        for block in sound:
            if not (file := self.folder / block.file.name).exists():
                with replacing(file) as temporary:
                    shutil.copyfile(block.file, temporary)
        return len(sound)

    def _write(
        self, start: int, outcomes: Mapping[str, Outcome], attributes: Mapping[str, Any], attempt: int
    ) -> None:
        stop = start + len(next(iter(outcomes.values())))
        products, ending = "-".join(key[:_KEY_LENGTH] for key in outcomes), f".r{attempt}" if attempt else ""
        buffer = io.BytesIO()
        with netcdf_file(buffer, "w", version=2) as dataset:
            for name, value in attributes.items():
                setattr(dataset, name, value)
            dataset.createDimension("replicate", stop - start)
            for key, outcome in outcomes.items():
                _store(dataset, key, outcome)
            dataset.flush()
            content = buffer.getvalue()
            buffer.close()
        name = f"{start}-{stop}.{products}.{len(content)}-{zlib.crc32(content):08x}{ending}.nc"
        # Its name shows whether it reached the disk whole, so a cheap block is not waited for.
        costly = sum(outcome.seconds for outcome in outcomes.values()) > _CHEAP_SECONDS
        write_bytes(self.folder / name, content, durable=costly)


def _gaps(pieces: list[tuple[Block, Span]], count: int) -> list[Span]:
    edges = [0, *(edge for _, span in pieces for edge in span), count]
    return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]


def read_block(block: Block, products: list[str]) -> dict[str, Outcome]:
    if zlib.crc32(content := block.file.read_bytes()) != block.checksum:
        block.file.unlink(missing_ok=True)
        raise InputError(f"{block.file} was damaged. Run the study again to compute it anew.")
    with netcdf_file(io.BytesIO(content)) as dataset:
        return {product: _as_outcome(dataset.variables[f"p{product}"]) for product in products}


def kernel_seconds(folder: Path) -> float:
    """The CPU time that went into simulating and fitting, over all the blocks in a results folder."""
    total = 0.0
    for file in folder.glob("blocks/*/*.nc"):
        with netcdf_file(file, mmap=False) as dataset:
            total += sum(variable.kernel_seconds for variable in dataset.variables.values())
    return total


def _block_of(file: Path) -> Block | None:
    if not (match := _NAME.fullmatch(file.name)):
        return None
    start, stop, products, size, checksum, attempt = match.groups("0")
    held = tuple(products.split("-"))
    return Block(int(start), int(stop), file, held, int(size), int(checksum, 16), int(attempt))


def _size_of(file: Path) -> int:
    try:
        return file.stat().st_size
    except FileNotFoundError:
        return -1


def _is_damaged(file: Path) -> bool:
    # Checked afresh: a job of an earlier run may have added the block since the store was made.
    block = _block_of(file)
    return block is not None and not block.is_intact()


def _store(dataset: netcdf_file, key: str, outcome: Outcome) -> None:
    """All of an outcome's arrays side by side, since each NetCDF variable has a cost."""
    table = np.hstack([array.reshape(len(array), -1) for array in outcome.arrays.values()], dtype=np.float64)
    dataset.createDimension(f"column{key}", table.shape[1])
    variable = dataset.createVariable(f"p{key}", "d", ("replicate", f"column{key}"))
    layout = {name: array.shape[1:] for name, array in outcome.arrays.items()}
    variable[:], variable.layout, variable.messages = table, json.dumps(layout), json.dumps(outcome.messages)
    variable.kernel_seconds = np.float64(outcome.seconds)
    if outcome.row_seconds is not None:
        variable.row_seconds = outcome.row_seconds.astype(np.float32)


def _as_outcome(variable: Any) -> Outcome:
    table, arrays, first = variable.data.astype(np.float64), {}, 0
    for name, shape in json.loads(variable.layout).items():
        width = math.prod(shape)
        arrays[name] = table[:, first : first + width].reshape(len(table), *shape)
        first += width
    messages = {int(row): text for row, text in json.loads(variable.messages).items()}
    times = np.array(variable.row_seconds, float, ndmin=1) if hasattr(variable, "row_seconds") else None
    return Outcome(arrays, messages, float(variable.kernel_seconds), times)
