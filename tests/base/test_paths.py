import pytest

import stableou as so
from stableou.base.files import user_path


def test_the_home_folder_is_expanded(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert user_path("~/prices.csv") == tmp_path / "prices.csv"


@pytest.mark.parametrize("reader", ["fit", "open_study"])
def test_an_unknown_user_is_a_missing_file(reader):
    with pytest.raises(so.InputError, match="~nobody-at-all"):
        getattr(so, reader)("~nobody-at-all/data")
