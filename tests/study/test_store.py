import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from stableou import InputError
from stableou.study.experiment.outcome import Outcome
from stableou.study.store.blocks import Block, BlockStore, PendingRange, gather, read_block
from stableou.study.store.needs import missing_from
from tests.study.helpers import MINE, assert_same, blocks, pooled, take_calls

KEYS = [f"{digit:x}" * 20 for digit in range(11)]


def test_outcomes_come_back_as_they_were_stored(tmp_path):
    rng = np.random.default_rng(0)
    arrays = {
        "matrix": rng.normal(size=(3, 2, 2)),
        "extra:é/ ": np.array([np.nan, np.inf, 9.969209968386869e36]),
    }
    BlockStore(tmp_path, "s").add(5, dict.fromkeys(KEYS, Outcome(arrays, {1: "β\0"}, 0.25)), {})
    store = BlockStore(tmp_path, "s")
    for key in KEYS:
        ((block, span),) = store.pieces(key, 100)
        outcome = read_block(block, [key])[key]
        np.testing.assert_equal((span, outcome.arrays, outcome.messages), ((5, 8), arrays, {1: "β\0"}))
        assert outcome.seconds == 0.25
    assert xr.load_dataset(block.file).sizes["replicate3"] == 3


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(1, 12), st.sets(st.sampled_from("ab"))), max_size=8),
    st.integers(0, 40),
    st.integers(0, 40),
    st.integers(0, 10),
)
def test_each_replicate_is_read_once_or_computed_once(tmp_path_factory, stored, a, b, first):
    store = BlockStore(tmp_path_factory.getbasetemp(), "none")
    store.blocks = sorted(
        Block(start, start + rows, store.folder, tuple(held), 0, 0) for start, rows, held in stored
    )
    gaps = missing_from(store, "none", {"a": a, "b": b}, first)
    for product, count in (("a", a), ("b", b)):
        held = {row for start, rows, has in stored if product in has for row in range(start, start + rows)}
        read = [row for _, span in store.pieces(product, count) for row in range(*span)]
        to_do = [row for gap in gaps if product in gap.products for row in range(gap.start, gap.stop)]
        assert read == [row for row in range(count) if row in held]
        assert to_do == [row for row in range(first, count) if row not in held]


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-8], lambda data: data[:-400] + bytes(400)],
    ids=["emptied", "truncated", "zeroed"],
)
def test_a_damaged_part_alone_is_computed_again(tmp_path, damage):
    pooled(tmp_path, estimators=MINE, replicates=4)
    (file,) = blocks(tmp_path / "out")
    whole = pooled(tmp_path, estimators=MINE)
    file.write_bytes(damage(file.read_bytes()))
    leftover = file.with_name(".0123456789ab.tmp")
    leftover.write_bytes(b"half")
    # While the results stand, no part is read.
    (tmp_path / "out/replicates.nc").unlink()
    take_calls(tmp_path)
    assert_same(pooled(tmp_path, estimators=MINE), whole)
    assert len(take_calls(tmp_path)) == 4
    assert len(blocks(tmp_path / "out")) == 2
    assert not leftover.exists()


def test_a_part_takes_its_own_rows_from_the_blocks_and_a_reader_follows_them(tmp_path):
    for start, stop in ((0, 3), (3, 8)):
        outcome = Outcome({"x": np.arange(start, stop, dtype=float)}, {1: f"row {start + 1}"})
        BlockStore(tmp_path, "s").add(start, dict.fromkeys(KEYS[:2], outcome), {})
    before = BlockStore(tmp_path, "s")
    gather(tmp_path, "first", [PendingRange("s", tuple(KEYS[:2]), 0, 5)], {})
    assert [file.name[:3] for file in tmp_path.glob("blocks/s/*")] == ["3-8"]
    for store in (before, BlockStore(tmp_path, "s")):
        found = store.read(KEYS[1], 1, 8)
        assert (found.arrays["x"].tolist(), found.messages) == ([*range(1, 8)], {0: "row 1", 3: "row 4"})
    shutil.rmtree(tmp_path / "blocks")
    assert BlockStore(tmp_path, "s").gaps(KEYS[0], 8) == [(5, 8)]
    assert sum(each.size for each in xr.load_dataset(tmp_path / "parts/first.nc").values()) == 10


def test_a_damaged_block_is_never_read(tmp_path):
    BlockStore(tmp_path, "s").add(0, {KEYS[0]: Outcome({"x": np.ones(4)})}, {})
    (block,) = BlockStore(tmp_path, "s").blocks
    block.file.write_bytes(block.file.read_bytes()[:-8] + b"damaged!")
    with pytest.raises(InputError, match="damaged"):
        read_block(block, KEYS[:1])
