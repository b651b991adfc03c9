"""The streams of a batch are NumPy's own."""

import copy
import pickle

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stableou.estimators.user import kept_globals, seed_globals
from stableou.model.streams import BatchStreams, stream


def uses(rng):
    """All that a user's function might do with its generator."""
    children = [*rng.spawn(1), *rng.spawn(1), *rng.spawn(2)]
    children += [*children[0].spawn(1), copy.deepcopy(rng), *pickle.loads(pickle.dumps(rng)).spawn(1)]
    seeds = rng.bit_generator.seed_seq
    described = [
        seeds.entropy,
        seeds.spawn_key,
        seeds.n_children_spawned,
        *seeds.generate_state(3),
        repr(seeds),
    ]
    return [each.random() for each in (rng, *children, np.random.default_rng(seeds))] + described


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 2**200) | st.sampled_from([0, 2**32, 2**128 - 1, 2**128]),
    n=st.integers(1, 2**31),
    replicates=st.lists(st.integers(0, 2**32 - 1), min_size=1, max_size=3),
    name=st.sampled_from(["noise", "estimator:mine"]),
)
def test_a_batch_gives_each_replicate_the_stream_that_it_has_alone(seed, n, replicates, name):
    batch = BatchStreams(seed, n, replicates, name)
    for row, replicate in enumerate(replicates):
        assert uses(batch(row)) == uses(stream(seed, n, replicate, name))


def test_the_global_generators_are_seeded_by_the_first_child():
    with kept_globals():
        seed_globals(BatchStreams(1, 64, range(3), "noise")(2))
        drawn = np.random.random()  # noqa: NPY002
    assert drawn == np.random.RandomState(stream(1, 64, 2, "noise").spawn(1)[0].integers(2**32)).random()
