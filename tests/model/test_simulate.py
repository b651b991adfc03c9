import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import stableou as so
from stableou.model.simulate import Simulator, batch_streams, stream
from stableou.model.starts import start

THETA = so.Parameters(1.0, [2.0, 1.0], 1.5, 0.7)
COVARIATES = ["constant", "cosine"]


def silence(size, beta, rng):
    return np.zeros(size)


def assert_stable(draws, beta, scale):
    """The characteristic function at three points, within four standard errors."""
    for u in (0.4, 1.0, 1.8):
        wave = np.exp(1j * u * draws / scale)
        assert abs(wave.mean() - np.exp(-(u**beta))) < 4 * wave.std() / np.sqrt(len(draws))


@pytest.mark.parametrize("lam", [0.0, 1e-12, 1.5, -2.0, 60.0])
def test_without_noise_three_steps_solve_the_differential_equation(lam):
    theta = so.Parameters(lam, [2.0, -1.0, 3.0], 1.2, 1.0)
    path = so.simulate(theta, 3, 2.0, ["constant", "cosine", "trend"], 0.5, noise=silence)
    solution = solve_ivp(
        lambda t, y: 2 - np.cos(np.pi * t) + 1.5 * t - lam * y,
        (0, 2),
        [0.5],
        "DOP853",
        path.t,
        rtol=1e-12,
        atol=1e-13,
    )
    np.testing.assert_allclose(path.y, solution.y[0], rtol=1e-9)


@pytest.mark.parametrize("n", [1, 16])
@pytest.mark.parametrize(("lam", "beta"), [(0.0, 1.0), (3.0, 1.7), (-2.0, 0.6), (500.0, 1.3)])
def test_the_end_point_has_its_exact_law_whatever_the_step(n, lam, beta):
    paths = Simulator(so.Parameters(lam, [], beta, 0.5), n, 2.0).draw_from(np.random.default_rng(3), 5000)
    mass = 2.0 if lam == 0 else -np.expm1(-lam * beta * 2) / (lam * beta)
    assert_stable(paths.y[:, -1], beta, 0.5 * mass ** (1 / beta))


def test_a_stationary_start_stays_stationary():
    paths = Simulator(so.Parameters(2.0, [3.0], 1.4, 0.5), 4, y0="stationary").draw(1, range(4000))
    for column in (0, -1):
        assert_stable(paths.y[:, column] - 1.5, 1.4, 0.5 * 2.8 ** (-1 / 1.4))


@pytest.mark.parametrize(
    ("y0", "mean", "sd"),
    [
        ({"name": "normal", "mean": 3, "sd": "2e0"}, 3, 2),
        ({"name": "uniform", "low": -1, "high": 5}, 2, 3**0.5),
        (lambda rng: rng.exponential(), 1, 1),
    ],
)
def test_a_random_start_has_its_law_and_leaves_the_noise_alone(y0, mean, sd):
    theta = so.Parameters(0.0, [], 1.5, 1.0)
    paths, fixed = (Simulator(theta, 2, y0=value).draw(5, range(1000)).y for value in (y0, 0.0))
    assert paths[:, 0].mean() == pytest.approx(mean, abs=4 * sd / 1000**0.5)
    assert paths[:, 0].std() == pytest.approx(sd, rel=4 * (2 / 1000) ** 0.5)
    np.testing.assert_allclose(np.diff(paths), np.diff(fixed), atol=1e-12)


def test_a_start_prints_the_same_however_it_was_written():
    assert str(start("normal")) == str(start({"name": "normal", "sd": 1})) == "normal(0.0, 1.0)"
    assert start("1e-2") == 0.01


@given(st.floats(-3, 3), st.floats(0.5, 1.99), st.floats(0.01, 5))
def test_time_rescaling_holds_path_by_path(lam, beta, T):
    covariates, mu = ["trend", "rough", "step"], np.array([1.0, -2.0, 0.5])
    long = so.simulate(so.Parameters(lam, mu, beta, 0.7), 50, T, covariates, 1.0, 4, kappa=0.6)
    unit = so.simulate(
        so.Parameters(lam * T, mu * T, beta, 0.7 * T ** (1 / beta)), 50, 1, covariates, 1.0, 4, kappa=0.6
    )
    np.testing.assert_allclose(long.y, unit.y, atol=1e-12 * np.abs(unit.y).max())


def test_a_tiny_lam_is_not_rounded_away():
    path = so.simulate(so.Parameters(1e-12, [], 1.5, 1.0), 10, y0=1.0, noise=silence)
    assert 1 - path.y[-1] == pytest.approx(1e-12, rel=1e-3, abs=0)


def test_a_replicate_does_not_depend_on_its_batch_or_on_pickling():
    simulator = Simulator(THETA, 33, 1.0, COVARIATES, "normal")
    whole = simulator.draw(2**64 + 1, range(6)).y
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(simulator)).draw(2**64 + 1, [4, 1]).y, whole[[4, 1]]
    )
    assert len(np.unique(whole)) == whole.size


def test_every_argument_of_a_stream_matters():
    keys = [
        (1, 8, 0, "noise"),
        (2, 8, 0, "noise"),
        (2**64 + 1, 8, 0, "noise"),
        (1, 9, 0, "noise"),
        (1, 8, 1, "noise"),
    ]
    keys += [(1, 8, 0, "start"), (1, 8, 0, "estimator:a"), (1, 8, 0, "estimator:b"), (8, 1, 0, "noise")]
    assert len({stream(*key).random() for key in keys}) == len(keys)


def test_a_batch_gives_each_replicate_its_own_stream():
    batch = batch_streams(1, 64, [7, 2**32 - 1], "noise")
    assert [batch(row).random() for row in (0, 1)] == [0.6674571520587732, 0.8250974732660376]


def test_overflow_is_left_in_a_batch_and_announced_for_one_path():
    theta = so.Parameters(-2000.0, [1.0, 1.0], 1.5, 1.0)
    for n in (1, 100):
        assert not np.isfinite(Simulator(theta, n, 1.0, COVARIATES).draw(1, range(3)).y[:, -1]).any()
    with pytest.warns(RuntimeWarning, match="range of doubles at step"):
        so.simulate(theta, 100, covariates=COVARIATES, rng=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 0}, "n must be a whole number"),
        ({"n": 10.5}, "n must be a whole number"),
        ({"n": 10**9}, "50,000,000"),
        ({"T": -1}, "T must be positive"),
        ({"covariates": None}, "mu has 2 entries"),
        ({"y0": np.nan}, "y0 must be a finite number"),
        ({"y0": "stationery"}, "Did you mean 'stationary'"),
        ({"y0": {"name": "uniform", "low": 2}}, "low below high"),
        ({"y0": "stationary", "theta": so.Parameters(0, [1, 1], 1.5, 1)}, "positive lam"),
        ({"theta": [1, 2, 1, 1.5, 1]}, "must be a Parameters"),
        ({"theta": so.Parameters.from_array([1, 2, 1, 2.5, 1])}, "beta must be from"),
        ({"rng": -1}, "rng must be"),
        ({"kappa": 0.6}, "kappa changes nothing"),
        ({"noise": lambda size, beta, rng: [1.0]}, "must return 8 numbers"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(so.InputError, match=message):
        so.simulate(**{"theta": THETA, "n": 8, "covariates": COVARIATES, **change})


def test_a_path_owes_nothing_to_earlier_calls():
    covariates = list(COVARIATES)
    first = so.simulate(THETA, n=50, covariates=covariates, rng=1)
    y, x = first.y.copy(), first.x.copy()
    first.y[:], first.x[:], first.columns["own"], covariates[1] = 0, 0, y, "trend"
    assert so.simulate(THETA, n=50, covariates=covariates, rng=1).x[25, 1] == 0.5
    again = so.simulate(THETA, n=50, covariates=COVARIATES, rng=1)
    assert np.array_equal(again.y, y) and np.array_equal(again.x, x) and not again.columns

    level = np.ones(51)
    for level[:] in (1.0, 2.0):
        path = so.simulate(THETA, n=50, covariates=["cosine", lambda t: level[0] + 0 * t], rng=1)
        assert (path.x[:, 1] == level).all()
    so.simulate(THETA, n=50, T=1, covariates=COVARIATES)
    with pytest.raises(so.InputError, match="T must be a finite number"):
        so.simulate(THETA, n=50, T=True, covariates=COVARIATES)
