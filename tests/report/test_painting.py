import multiprocessing
import os
import sys
from functools import partial

import pytest

from stableou.base.errors import InputError
from stableou.report.common.canvas import panels
from stableou.report.common.painting import paint_all


def titled(title):
    figure, grid = panels(height=0.5, width=1.5)
    grid[0, 0].set(title=str(title), xticks=[], yticks=[])
    return figure


def test_figures_are_the_same_bytes_in_the_same_order_on_two_cores():
    drawings = [partial(titled, k) for k in range(6)]
    alone = paint_all(drawings, True, 1)
    assert paint_all(drawings, True, 2) == alone
    assert len({each["png"] for each in alone}) == len({each["pdf"] for each in alone}) == 6


@pytest.mark.skipif(sys.platform != "linux", reason="Workers are forked only on Linux.")
def test_an_error_in_a_worker_reaches_the_caller():
    def refuse():
        raise InputError(str(os.getpid()))

    with pytest.raises(InputError) as caught:
        paint_all([refuse] * 6, False, 2)
    assert int(str(caught.value)) != os.getpid()


def test_a_worker_of_a_users_pool_draws_by_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert len(paint_all([partial(titled, k) for k in range(6)], False, 2)) == 6
