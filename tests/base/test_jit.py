import re

import numpy as np

from stableou.base import jit
from stableou.base.linear import dot
from stableou.likelihood.sums import add_products
from stableou.stable.simd import ROW


def test_a_kernel_calls_its_own_copies_whatever_was_loaded_before(monkeypatch):
    """With shared copies, a run that compiled the kernels differed in its last digits from the next run."""
    monkeypatch.setattr(jit, "cache_folder", lambda: None)
    fresh, gram = jit.borrowing(jit.summing_kernel(add_products.py_func)), np.zeros((3, 3))
    fresh(2, np.array([[1.0, 2.0]]), np.array([[3.0, 4.0]]), np.eye(1), np.empty((3, ROW)), gram)
    assert gram[0].tolist() == [5, 11, 3]
    (code,) = fresh.inspect_llvm().values()
    assert re.findall(r"^define (\w+) .*stableou.*_turn", code, re.M) == ["internal"]


def test_a_damaged_or_unwritten_kernel_is_compiled_again(monkeypatch, tmp_path):
    """A damaged index and then a full disk once made a signature load the code of another."""
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    values = np.arange(10.0)

    def hits_of_a_new_process():
        fresh = jit.summing_kernel(dot.py_func)
        assert fresh(values, np.full(10, 2.0)) == 90 and fresh(values[::2], values[::2]) == 120
        return sum(fresh.stats.cache_hits.values())

    assert [hits_of_a_new_process(), hits_of_a_new_process()] == [0, 2]
    first, second = tmp_path.rglob("*.nbc")
    first.write_bytes(first.read_bytes()[:-9])
    second.unlink()
    second.symlink_to("/dev/null")
    assert [hits_of_a_new_process(), hits_of_a_new_process()] == [0, 1]
