"""Rows are not reused after an input has changed that no fingerprint sees."""

import pytest

from stableou import InputError
from stableou.study.run.probe import PROBES, probed
from tests.study.helpers import design, pooled, write

FUNCTIONS = """
    import os, time
    import numpy as np
    import stableou as so

    OWN = np.random.default_rng(1)

    def reads(path, rng):
        value = float(open("k.txt").read()) + rng.random()
        return so.Estimate({"lam": value}, extras={"clock": time.time_ns() % 10**9})

    def tests(path, rng):
        return so.Estimate({"lam": 1.0}, extras={"critical": float(os.environ["K"]) if path.n == 64 else 0})

    def plain(path, rng):
        return {"lam": path.y[-1]}

    def noise(size, beta, rng):
        return rng.standard_t(float(os.environ["K"]), size)

    def keeps_a_generator(path, rng):
        return {"lam": OWN.random()}

    def unseeded(size, beta, rng):
        return np.random.default_rng().normal(size=size)
"""


def keys_after(folder, made, warnings=None, **options):
    """The key of each cell's paths, and of each estimator."""
    found = probed(made, folder / "out", (warnings if warnings is not None else []).append, **options)
    assert {cell.scenario for cell in found.cells} == found.scenarios.keys()
    assert all(set(request.products) <= found.products.keys() for request in found.cells[0].requests)
    paths = {(cell.value("noise"), cell.value("n")): cell.scenario for cell in found.cells}
    return paths | {name: fit.product for name, fit in found.cells[0].fits.items()}


def planned(folder, *estimators, **keys):
    write(folder / "f.py", FUNCTIONS)
    own = [f"f.py:{name}" for name in estimators]
    return design(folder, estimators=["least-squares", *own], execution={"probe": True}, **keys)


def changed(before, after):
    return {name for name in before if before[name] != after[name]}


def test_a_changed_file_or_variable_renews_the_rows_that_follow_it(tmp_path, monkeypatch):
    monkeypatch.setenv("K", "3")
    write(tmp_path / "k.txt", "1.1")
    made, warnings = planned(tmp_path, "reads", "tests", "plain", grid={"n": [32, 64]}), []
    first = keys_after(tmp_path, made, warnings)
    assert keys_after(tmp_path, made, warnings) == first and not warnings

    write(tmp_path / "k.txt", "1.1001")
    monkeypatch.setenv("K", "4")
    second = keys_after(tmp_path, made, warnings)
    assert changed(first, second) == {"reads", "tests"} and "reads no longer gives" in warnings[0]

    write(tmp_path / "k.txt", "1.1")
    third = keys_after(tmp_path, made)
    assert (third["reads"], third["tests"]) == (first["reads"], second["tests"])


def test_a_change_is_noticed_in_a_function_that_failed_at_first(tmp_path):
    made = planned(tmp_path, "reads")
    keys_after(tmp_path, made)
    write(tmp_path / "k.txt", "1")
    first = keys_after(tmp_path, made)
    write(tmp_path / "k.txt", "2")
    assert changed(first, keys_after(tmp_path, made)) == {"reads"}


def test_turning_the_probe_off_brings_back_no_older_rows(tmp_path):
    made, keys = planned(tmp_path, "reads"), []
    for value in ("1", "2"):
        write(tmp_path / "k.txt", value)
        keys.append(keys_after(tmp_path, made))
    off = made.model_copy(update={"study": made.study | {"execution": {"probe": False}}})
    assert keys_after(tmp_path, off) == keys[1] != keys[0]


def test_a_changed_noise_law_renews_its_paths_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("K", "3")
    made = planned(tmp_path, "plain", noise=["stable", "f.py:noise"])
    first, recorded = keys_after(tmp_path, made), (tmp_path / "out" / PROBES).read_text()
    monkeypatch.setenv("K", "4")
    assert changed(first, keys_after(tmp_path, made, record=False)) == {("noise", 64)}
    assert (tmp_path / "out" / PROBES).read_text() == recorded


@pytest.mark.parametrize(
    ("estimators", "keys", "name"),
    [(["keeps_a_generator"], {}, "keeps_a_generator"), (["plain"], {"noise": "f.py:unseeded"}, "unseeded")],
)
def test_a_generator_that_is_not_seeded_is_refused(tmp_path, estimators, keys, name):
    with pytest.raises(InputError, match=f"^{name} gave different numbers in two calls"):
        keys_after(tmp_path, planned(tmp_path, *estimators, **keys))


def test_a_run_stores_the_numbers_of_the_present_inputs(tmp_path, monkeypatch):
    write(tmp_path / "f.py", FUNCTIONS)
    for value in (3, 4):
        monkeypatch.setenv("K", str(value))
        stored = pooled(tmp_path, replicates=3, estimators="f.py:tests", execution={"probe": True})
        assert (stored["extra_value"] == value).all()
