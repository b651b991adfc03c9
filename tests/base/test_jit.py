import pickle
import re
import sys

import numpy as np

from stableou.base import jit
from stableou.base.linear import dot, solve_definite


def compiled_code(kernel):
    (code,) = kernel.inspect_llvm().values()
    return code


def test_a_kernel_calls_its_own_copies_whatever_was_loaded_before(monkeypatch):
    """With shared copies, a run that compiled the kernels differed in its last digits from the next run."""
    monkeypatch.setattr(jit, "cache_folder", lambda: None)

    @jit.kernel
    def solve_twice(matrices, vector):
        return solve_definite(matrices[0], vector) and solve_definite(matrices[1], vector)

    vector = np.array([36.0])
    assert solve_twice(np.array([[[4.0]], [[9.0]]]), vector) and vector[0] == 1
    assert re.findall(r"^define (\w+) .*stableou.*solve_definite", compiled_code(solve_twice), re.M) == [
        "internal"
    ]


def test_references_are_counted_just_where_an_array_is_made(monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda: None)
    views = jit.kernel(lambda values: dot(values[1:], values))
    copies = jit.kernel(lambda values, rows: values[rows][0])
    returns = jit.kernel(lambda values: values[1:])
    values = np.arange(4.0)
    before = sys.getrefcount(values)
    assert (views(values), copies(values, np.array([2])), returns(values).tolist()) == (8, 2, [1, 2, 3])
    assert ["NRT_decref" in compiled_code(kernel) for kernel in (views, copies, returns)] == [
        False,
        True,
        True,
    ]
    assert sys.getrefcount(values) == before


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(dot)) is dot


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
