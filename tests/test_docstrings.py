"""Each public name has an example, and it runs. Examples take `so` and `np` as imported."""

import doctest
import inspect

import numpy as np
import pytest

import stableou as so
from stableou.results import StudyResults

PUBLIC = {name: getattr(so, name) for name in so.HOMES}
PUBLIC |= {f"stable.{name}": getattr(so.stable, name) for name in so.stable.__all__}
PUBLIC |= {"StudyResults": StudyResults}


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Example:\n    >>> " in inspect.getdoc(PUBLIC[name]), (
        f"the docstring of so.{name} needs an Example"
    )
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"so": so, "np": np}):
        runner.run(example)
    assert runner.tries and not runner.failures
