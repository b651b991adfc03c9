"""A replicate's random numbers, on which stored studies rest."""

import numpy as np

from stableou.estimators.user import kept_globals, seed_globals
from stableou.model.simulate import batch_streams, stream


def test_a_batch_gives_each_replicate_its_own_stream():
    batch = batch_streams(1, 64, [7, 2**32 - 1], "noise")
    assert [batch(row).random() for row in (0, 1)] == [0.6674571520587732, 0.8250974732660376]


def test_the_global_generators_are_seeded_by_the_first_child():
    with kept_globals():
        seed_globals(stream(1, 64, 2, "noise"))
        drawn = np.random.random()  # noqa: NPY002
    assert drawn == np.random.RandomState(stream(1, 64, 2, "noise").spawn(1)[0].integers(2**32)).random()
