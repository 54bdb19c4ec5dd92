"""`solve` knows a coefficient by its values alone, and by the times that the user names."""

import math

import numpy as np
import pytest
from known import GAMMA, HOLDER
from scipy import special

import hitfield as hf

pytestmark = pytest.mark.slow


def hit_by(variance, start):
    return 2 * special.ndtr(-start / np.sqrt(variance))


def test_a_time_that_the_code_does_not_name_still_counts():
    text = "3*t - y"
    result = hf.solve(hf.Model(0.5, GAMMA, drift=lambda t, y: eval(text)), 1, 1e-6)
    assert result(1) == pytest.approx(0.57157, abs=1e-5)


def test_a_sum_of_conditions_is_a_sum():
    model = hf.Model(0, 1.0, drift=lambda t, y: 5 * ((y > 0.2) + (y < 0.5)) - 5)
    assert hf.solve(model, 1, 1e-6)(1) == pytest.approx(0.05132, abs=1e-5)


@pytest.mark.parametrize("start", [0.123, 0.5, 0.9871])
def test_a_pulse_as_short_as_the_docstring_allows_is_found_unnamed(start):
    model = hf.Model(0, 1.0, volatility=lambda t, y: 10 if start < t < start + 1 / 3000 else 1)
    assert hf.solve(model, 1, 1e-6)(1) == pytest.approx(hit_by(1 + 99 / 3000, 1), abs=1e-6)


@pytest.mark.parametrize("length", [1 / 365, 1e-7])
@pytest.mark.parametrize("closed", [False, True])
def test_a_named_pulse_is_a_change_of_time(length, closed):
    start, end = 10.3, 10.3 + length
    high = 2 / (365 * length) ** 0.5

    def volatility(t, y):
        return high if (start <= t <= end if closed else start < t < end) else 0.05

    result = hf.solve(hf.Model(0, 0.5, volatility=volatility), 30, 1e-7, times=[end, start])
    t = np.array([start, start + length / 2, end, 30])
    clock = 0.05**2 * t + (high**2 - 0.05**2) * np.clip(t - start, 0, end - start)
    assert np.abs(result(t) - hit_by(clock, 0.5)).max() <= 1e-7


def test_a_table_of_daily_volatilities_is_a_change_of_time():
    table = np.random.default_rng(0).uniform(0.2, 0.8, 63)
    days = np.arange(64) / 252
    model = hf.Model(0, 0.3, volatility=lambda t, y: table[int(252 * t)])
    result = hf.solve(model, days[-1], 1e-6, times=days)
    exact = hit_by(np.cumsum(table**2) / 252, 0.3)
    assert np.abs(result(days[1:]) - exact).max() <= result.error <= 1e-6


def test_a_ramp_that_is_nearly_a_jump_is_not_taken_for_one():
    width, t = 3e-9, np.linspace(0.5, 1, 6)
    model = hf.Model(0, 0.7, volatility=lambda t, y: 1.5 + math.tanh((t - 0.4) / width))
    result = hf.solve(model, 1)
    variance = 0.5**2 * 0.4 + 2.5**2 * (t - 0.4) - 2 * width  # tanh^2 is 1 - sech^2
    assert np.abs(result(t) - hit_by(variance, 0.7)).max() <= result.error <= 1e-8


def test_times_that_differ_by_rounding_are_one():
    model = hf.Model(0, 1.0, volatility=lambda t, y: 1 + (t >= 0.3))
    result = hf.solve(model, 1, 1e-6, times=[0.3, 0.1 + 0.2, 1e-300, np.nextafter(1, 0)])
    assert result(1) == pytest.approx(hit_by(3.1, 1), abs=1e-6)


@pytest.mark.parametrize("model", [HOLDER, hf.Neurons(0.1, 0.0, lambda x: -x)])
@pytest.mark.parametrize("times", [[], 0.3, (-1, 0, 0.5, 0.5, 1, 7), np.float32([0.1]), range(3)])
def test_every_model_takes_times_and_needless_ones_change_nothing(model, times):
    plain = hf.solve(model, 1, 1e-6)
    assert hf.solve(model, 1, 1e-6, times=times)(1) == pytest.approx(plain(1), abs=1e-6)


@pytest.mark.parametrize(
    ("times", "error"),
    [("noon", TypeError), (None, TypeError), ([np.nan], ValueError), ([[0.1, 0.2]], ValueError)],
)
def test_wrong_times_are_refused_by_name(times, error):
    with pytest.raises(error, match="times"):
        hf.solve(HOLDER, 1, times=times)
