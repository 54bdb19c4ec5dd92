import math

import numpy as np
import pytest
from known import (
    GAMMA,
    HOLDER,
    assert_mean,
    assert_proportion,
    coarse_on_purpose,
    loss_with_drift,
    scheme_limit,
    solution,
)
from scipy import interpolate, special

import hitfield as hf
from hitfield import plain

pytestmark = pytest.mark.slow

SCHEMES = ["euler", "bridge"]


def extrapolated(model, T, n, N, scheme="bridge", seeds=16):
    """Final values with the leading error in the step removed, one for each seed."""
    meshes, gain = (
        [hf.uniform_mesh(T, n), hf.uniform_mesh(T, 2 * n)],
        2 if scheme == "bridge" else 2**0.5,
    )
    pairs = [hf.simulate_nested(model, meshes, N, scheme, seed) for seed in range(seeds)]
    ends = np.array(
        [[(r.spikes if hasattr(r, "spikes") else r.loss)[-1] for r in p] for p in pairs]
    )
    return (gain * ends[:, 1] - ends[:, 0]) / (gain - 1)


def test_logarithmic_feedback_tends_to_the_reference():
    runs = hf.ensemble(hf.Model(0.3, GAMMA, "log"), hf.graded_mesh(1, 1600, 0), 16, 5e4, seed=1)
    assert_mean(runs.loss[:, -1], solution("log"))


@pytest.mark.parametrize("method", [*SCHEMES, "exact", "limit", "solve"])
def test_total_collapse_is_a_proper_result(method):
    model, mesh = hf.Model(1.0, GAMMA, "log"), hf.uniform_mesh(1, 200)
    if method == "solve":
        loss = hf.solve(model, 1)(mesh)
    else:
        loss = (
            hf.limit(model, mesh) if method == "limit" else hf.simulate(model, mesh, 1e4, method, 1)
        ).loss
    assert loss[0] == 0
    assert loss[-1] == 1
    assert np.all(np.diff(loss) >= 0)


@pytest.mark.parametrize("drift", [-0.7, 0.5])
def test_constant_drift_is_exact_with_bridges(drift):
    run = hf.simulate(hf.Model(0, 2.0, drift=2 * drift, volatility=2), [0, 0.5, 2], 2e6, seed=1)
    assert_proportion(run.loss[1:], loss_with_drift(1.0, drift, run.t[1:]), 2e6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_volatility_in_time_is_a_change_of_time(scheme):
    """On a mesh whose steps carry equal variance, the scheme is the paper's on a uniform one."""
    mesh = [0.0]
    for _ in range(50):
        mesh.append(mesh[-1] + 0.04 / (1 + mesh[-1]) ** 2)
    model = hf.Model(0.8, GAMMA, volatility=lambda t, y: 1 + t)
    assert_mean(
        hf.ensemble(model, mesh, 16, 2e5, scheme, seed=1).loss[:, -1],
        scheme_limit("holder", scheme, "uniform", 50),
    )


def test_mean_reverting_drift():
    expected = 2 * special.ndtr(-1 / np.sqrt(np.expm1(2) / 2))
    assert_mean(extrapolated(hf.Model(0, 1.0, drift=lambda t, y: -y), 1, 50, 2e5), expected)


def test_the_bridge_uses_the_local_variance():
    """With volatility 1 + y, log(1 + Y) is a Brownian motion with drift -1/2."""
    model = hf.Model(0, math.e - 1, volatility=lambda t, y: 1 + y)
    assert_mean(extrapolated(model, 1, 100, 2e5), loss_with_drift(1.0, -0.5, 1.0))


def test_variable_coefficients_match_plain_numpy_with_feedback():
    drift, volatility = (lambda t, y: np.sin(t) - y), (lambda t, y: 0.5 + np.sqrt(y) * t)
    model, t, N = hf.Model(0.3, GAMMA, "log", drift, volatility), hf.graded_mesh(2, 30, 0.5), 5000
    y, W = plain.paths(model, t, N, 1)
    weight, expected = np.ones(N), [0.0]
    for s, h, dW in zip(t, np.diff(t), np.diff(W, axis=0), strict=False):
        y = np.maximum(y, 0)
        right = y + drift(s, y) * h + volatility(s, y) * dW
        weight *= 1 - np.exp(-2 * y * np.maximum(right, 0) / (volatility(s, y) ** 2 * h))
        expected.append(1 - weight.mean())
        y = right + 0.3 * np.log((1 - expected[-1]) / (1 - expected[-2]))
    np.testing.assert_allclose(hf.simulate(model, t, N, seed=1).loss, expected, atol=5e-6)


def test_a_function_that_cannot_be_compiled_takes_a_slower_path():
    line, table, mesh = (
        interpolate.make_interp_spline([0, 1], [0, -1], k=1),
        {True: -1.0},
        [0, 0.5, 1],
    )
    fast = hf.simulate(hf.Model(0.8, GAMMA, drift=lambda t, y: -y), mesh, 2e4, seed=1)
    for drift in (lambda t, y: line(y), lambda t, y: table[bool(y >= 0)] * y):
        with pytest.warns(RuntimeWarning, match="cannot compile the drift"):
            slow = hf.simulate(hf.Model(0.8, GAMMA, drift=drift), mesh, 2e4, seed=1)
        np.testing.assert_allclose(slow.loss, fast.loss, atol=1e-7)


@pytest.mark.filterwarnings("ignore:numba cannot compile")
@pytest.mark.parametrize(
    "coefficients",
    [
        {"drift": lambda t, y: math.log(1 - y)},
        {"volatility": lambda t, y: 1 - y},
        {"drift": lambda t, y: {}["missing"]},
    ],
)
def test_a_failing_function_is_an_error_not_a_number(coefficients):
    with pytest.raises(ValueError, match="drift or volatility failed"):
        hf.simulate(hf.Model(0.8, GAMMA, **coefficients), [0, 0.5, 1], 1000, seed=1)


def test_free_neurons_fire_as_often_as_the_running_maximum_says_on_any_mesh():
    mesh = np.array([0, 0.01, 1, 9])
    levels = 0.2 + np.arange(60)[:, None]
    expected = 2 * special.ndtr(-levels / np.sqrt(mesh[1:])).sum(axis=0)
    assert_mean(hf.ensemble(hf.Neurons(0, 0.8), mesh, 16, 2e5, seed=1).spikes[:, 1:], expected)


def test_euler_neurons_match_plain_numpy():
    network, t, N = hf.Neurons(0.6, 0.8, lambda x: 1 - x), hf.uniform_mesh(2, 40), 5000
    x, W = plain.paths(network, t, N, 1)
    expected = [0.0]
    for dW in np.diff(W, axis=0):
        fired = np.maximum(np.floor(x), 0)
        expected.append(expected[-1] + fired.mean())
        x = x - fired
        x = x + (1 - x) * 0.05 - dW + 0.6 * fired.mean()
    np.testing.assert_allclose(
        hf.simulate(network, t, N, "euler", 1).spikes, expected, atol=2.5 / N
    )


@coarse_on_purpose
def test_stationary_firing_rate_is_siegerts():
    network, rates = hf.Neurons(0.5, 0.0, lambda x: -(x + 1) / 2), []
    for seed in range(12):
        runs = hf.simulate_nested(
            network, [hf.uniform_mesh(45, n) for n in (450, 900)], 4e4, seed=seed
        )
        coarse, fine = ((r.spikes[-1] - r.spikes[len(r.t) // 3]) / 30 for r in runs)
        rates.append(2 * fine - coarse)
    assert_mean(rates, solution("neurons"))


def test_neurons_that_cannot_fire_twice_are_the_papers_model():
    mesh = hf.uniform_mesh(0.02, 100)
    runs = hf.ensemble(hf.Neurons(0.3, 0.8), mesh, 16, 2e5, seed=1)
    assert_mean(runs.spikes[:, -1], hf.limit(hf.Model(0.3, 0.2), mesh).loss[-1])


def test_a_burst_has_the_time_and_size_of_the_physical_jump():
    truth, mesh = hf.solve(hf.Model(0.5, 0.2), 0.02), hf.uniform_mesh(0.02, 4000)
    run = hf.simulate(hf.Neurons(0.5, 0.8), mesh, 4e5, seed=1)
    assert hf.jump_time((run.t, run.spikes)) == pytest.approx(truth.jumps[0].time, rel=0.03)
    assert run.spikes[-1] == pytest.approx(truth(0.02), abs=0.005)


@coarse_on_purpose
def test_raster_lists_every_spike_and_changes_nothing():
    network, mesh = hf.Neurons(0.7, 0.8), hf.uniform_mesh(3, 30)
    run = hf.simulate(network, mesh, 5000, seed=1, raster=5000)
    np.testing.assert_allclose((run.raster[:, 1:] <= mesh).sum(axis=0) / 5000, run.spikes)
    np.testing.assert_array_equal(run.spikes, hf.simulate(network, mesh, 5000, seed=1).spikes)


METHODS = {
    "limit": lambda model: hf.limit(model, [0, 1]),
    "multilevel": lambda model: hf.multilevel(model, 1),
    "exact": lambda model: hf.simulate(model, [0, 1], 10, "exact"),
}


@pytest.mark.parametrize("method", METHODS)
def test_a_method_refuses_by_name_what_it_does_not_cover(method):
    models = {
        "Neurons": hf.Neurons(0.1, 0.0),
        "drift function": hf.Model(1, 1, drift=lambda t, y: y),
        "volatility function": hf.Model(1, 1, volatility=lambda t, y: y),
    }
    if method == "exact":
        models["constant drift"] = hf.Model(1, 1, drift=1)
    for name, model in models.items():
        with pytest.raises(ValueError, match=f"{method}.* does not cover .*{name}"):
            METHODS[method](model)
    METHODS[method](HOLDER)
