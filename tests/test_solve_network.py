"""`solve` for `Neurons` in their own units, with inhibition, and with bursts that never end."""

import functools
import math
import pickle

import numpy as np
import pytest
from known import POISED, leaky_network
from scipy import integrate, special, stats

import hitfield as hf

pytestmark = pytest.mark.slow


@functools.cache
def settled(b):
    return hf.solve(leaky_network(b), 40, 1e-6)


@pytest.mark.parametrize(("b", "spikes"), [(-4, 0.145598), (0.5, 0.236708), (1.5, 0.289159)])
def test_the_spike_count_is_that_of_finite_volumes(b, spikes):
    assert settled(b)(2) == pytest.approx(spikes, abs=4e-6)


def test_so_it_is_with_a_drift_that_depends_on_time():
    driven = leaky_network(-1, drift=lambda t, v: 1 + math.sin(3 * t) - v)
    assert hf.solve(driven, 2, 1e-6)(2) == pytest.approx(0.617654, abs=4e-6)


@pytest.mark.parametrize(
    ("b", "rate"), [(-4, 0.07059961), (-1, 0.10020219), (0.5, 0.13477508), (1.5, 0.19236401)]
)
def test_the_rate_settles_on_the_stable_root_of_siegerts_equation(b, rate):
    ends = (np.array([1, 2]) - b * rate) / 2**0.5
    passage = math.sqrt(math.pi) * integrate.quad(lambda u: special.erfcx(-u), *ends)[0]
    assert 1 / passage == pytest.approx(rate, rel=1e-6)
    assert settled(b).rate(40) == pytest.approx(rate, rel=1e-5)
    assert not settled(b).jumps


def test_nests_neuron_in_millivolts_and_milliseconds():
    """NEST's test of Siegert's formula gives the rate in Hz, with 2 ms of refractory time."""
    neuron = hf.Neurons(0, 0.0, lambda v: (15 - v) / 10, 0.15**0.5, threshold=15, reset=0)
    rate = hf.solve(neuron, 1000, 1e-5).rate(1000)
    assert 1000 / (1 / rate + 2) == pytest.approx(27.1095934379, rel=1e-6)


@pytest.mark.parametrize(("alpha", "bursts"), [(-2.0, 0), (0.5, 1), (1.5, 1)])
@pytest.mark.parametrize(("length", "reset", "time"), [(15.0, -65.0, 20.0), (1e-3, 0.0, 1e-4)])
def test_other_units_give_the_same_solution(alpha, bursts, length, reset, time):
    plain = in_plain_units(alpha)
    model = hf.Neurons(
        alpha * length,
        reset + 0.8 * length,
        lambda t, v: (t / time - (v - reset) / length) * length / time,
        volatility=length / time**0.5,
        threshold=reset + length,
        reset=reset,
    )
    scaled = hf.solve(model, 0.1 * time, 1e-4)
    t, x = np.array([0.002, 0.05, 0.1]), np.linspace(-0.5, 1.1, 17)[:, None]
    np.testing.assert_allclose(scaled(t * time), plain(t), atol=1e-6)
    np.testing.assert_allclose(scaled.rate(t * time) * time, plain.rate(t), rtol=1e-4)
    density = scaled.density(t[1:] * time, reset + x * length) * length
    np.testing.assert_allclose(density, plain.density(t[1:], x), atol=1e-3)
    assert len(scaled.jumps) == len(plain.jumps) == bursts
    for ours, theirs in zip(scaled.jumps, plain.jumps, strict=True):
        assert ours.time / time == pytest.approx(theirs.time, rel=1e-6)
        assert ours.size == pytest.approx(theirs.size, abs=1e-4)


@functools.cache
def in_plain_units(alpha):
    return hf.solve(hf.Neurons(alpha, 0.8, lambda t, x: t - x), 0.1, 1e-4)


@pytest.mark.parametrize(("alpha", "drift"), [(-300.0, 0.0), (-3.0, 100.0)])
def test_inhibition_keeps_the_mean_potential_however_far_it_pushes(alpha, drift):
    """E[X] = X_0 + b t + (alpha - 1) E[M]."""
    result = hf.solve(hf.Neurons(alpha, 0.5, drift), 1, 1e-5)
    x = np.linspace(-12, 1, 13001)
    mean = integrate.simpson(x * result.density(1, x), x=x)
    assert mean == pytest.approx(0.5 + drift + (alpha - 1) * result(1), abs=1e-4)


@pytest.mark.filterwarnings("ignore:the density at")
def test_inhibition_can_carry_neurons_beyond_the_reach_of_their_noise():
    """A volley fires, and pushes a second group, which lies far below, down by 20 a spike."""
    result = hf.solve(hf.Neurons(-40, [0.9, -30.0], lambda x: 30.0 * (x > -20)), 1, 1e-4)
    centre = -30 - 40 * result(1)
    x = centre + np.linspace(-3, 3, 13)
    assert centre < -50
    np.testing.assert_allclose(result.density(1, x), stats.norm.pdf(x, centre) / 2, atol=2e-3)


@pytest.fixture(scope="module")
def endless():
    return hf.solve(leaky_network(1.5, POISED), 0.1, 1e-5)


def test_a_burst_that_never_ends_is_the_last_jump(endless):
    (burst,) = endless.jumps
    assert burst.time == pytest.approx(0.0402, abs=2e-4)
    assert burst.size == math.inf
    assert max(burst.time_error, burst.size_error, endless.error) < 1e-5
    assert endless(0.999 * burst.time) < burst.before < 1


def test_nothing_after_it_looks_like_a_number(endless):
    for result in (endless, pickle.loads(pickle.dumps(endless))):
        start, x = result.jumps[0].time, np.linspace(-1, 1.999, 3001)
        assert (result([start, 0.1]) == math.inf).all()
        assert (result.rate([1.01 * start, 0.1]) == math.inf).all()
        assert np.isnan(result.density(0.05, x)).all()
        assert integrate.simpson(result.density(0.03, x), x=x) == pytest.approx(1, abs=1e-3)
        assert "E[M_T]=inf" in repr(result)
        assert "size=inf" in repr(result.jumps[0])
        table = result.to_frame()
        assert np.isfinite(table.loss[table.t < start]).all()
        assert (table[table.t > start][["loss", "rate"]] == math.inf).all(axis=None)


def test_it_may_start_at_once():
    result = hf.solve(hf.Neurons(2, stats.uniform()), 1)
    assert [(jump.time, jump.size) for jump in result.jumps] == [(0, math.inf)]
    assert result(0) == math.inf
    assert result.error <= 1e-8


def test_a_burst_can_end_although_alpha_exceeds_the_gap():
    """A quarter of the neurons start near the threshold. Until they are back, they are banks."""
    starts = np.array([0.9, -3, -3, -3])
    ours = hf.solve(hf.Neurons(1.5, starts), 0.005, 1e-5)
    banks = hf.solve(hf.Model(1.5, 1 - starts), 0.005)
    (burst,), (jump,) = ours.jumps, banks.jumps
    assert burst.time == pytest.approx(jump.time, rel=1e-5)
    assert ours(0.005) == pytest.approx(banks(0.005), abs=1e-5)


def test_bursts_that_pile_up_count_as_endless_with_a_warning():
    """E[X] stays at 0.8, so the network can never settle. Particles meet a truly endless burst."""
    network = hf.Neurons(1, 0.8)
    with pytest.warns(RuntimeWarning, match=r"pile up from t = 0\.007458"):
        result = hf.solve(network, 0.1, 1e-4)
    last = result.jumps[-1]
    assert result(0.1) == last.size == math.inf
    assert result(0.007) == pytest.approx(hf.solve(hf.Model(1, 0.2), 0.007)(0.007), abs=1e-4)
    run = hf.simulate(network, hf.uniform_mesh(0.01, 2000), 50_000, seed=1)
    assert abs(run.endless_from - last.time) < last.time_error < 0.2 * last.time


@pytest.mark.parametrize(
    "model", [hf.Neurons(1e30, 0.0), hf.Model(1e30, 1.0, drift=lambda t, y: 0)]
)
def test_a_jump_that_rounding_sets_off_claims_no_accuracy(model):
    with pytest.warns(RuntimeWarning, match="reached an error"):
        assert hf.solve(model, 1).error >= 1


def test_a_failing_drift_is_reported_at_its_potential():
    model = hf.Neurons(0, -60.0, lambda v: np.sqrt(-55 - v), threshold=-50, reset=-60)
    with pytest.raises(ValueError, match=r"at -5[0-5]"):
        hf.solve(model, 10)
