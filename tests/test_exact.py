import numpy as np
import pytest
from known import (
    CASES,
    GAMMA,
    HOLDER,
    Z,
    assert_mean,
    assert_proportion,
    loss_without_feedback,
    solved,
)
from scipy import special, stats

import hitfield as hf


def one_default_at_a_time(alpha, y, T, rng):
    """An O(N^2) simulation that shares no idea with the guards: it conditions by rejection."""
    N, t, times = len(y), 0.0, []
    while len(y):
        if y.min() <= 0:
            first = np.argmin(y)
            y = np.delete(y, first) - alpha / N
            times.append(t)
            continue
        hits = (y / rng.standard_normal(len(y))) ** 2
        first, h = np.argmin(hits), hits.min()
        if (t := t + h) > T:
            break
        waiting, new = np.arange(len(y)) != first, np.zeros(len(y))
        while waiting.any():
            tries = y[waiting, None] + np.sqrt(h) * rng.standard_normal((waiting.sum(), 32))
            kept = rng.random(tries.shape) < -np.expm1(-2 * y[waiting, None] * tries.clip(0) / h)
            new[waiting] = tries[np.arange(len(tries)), kept.argmax(axis=1)]
            waiting[waiting] = ~kept.any(axis=1)
        y = new
    return np.pad(times, (0, N - len(times)), constant_values=np.inf)


@pytest.mark.slow
@pytest.mark.parametrize(("N", "alpha"), [(2, 1.0), (5, 0.8), (20, 1.5), (40, 0.5)])
def test_small_systems_have_the_law_of_a_plain_simulation(N, alpha):
    rng, model, runs = np.random.default_rng(0), hf.Model(alpha, GAMMA), 2000
    plain = np.array(
        [one_default_at_a_time(alpha, rng.gamma(1.5, 0.5, N), 0.5, rng) for _ in range(runs)]
    )
    fast = np.sort([hf.simulate(model, [0, 0.5], N, "exact", s).default_times for s in range(runs)])
    for k in {0, N // 2, N - 1}:
        samples = np.minimum(plain[:, k], 1), np.minimum(fast[:, k], 1)
        assert stats.ks_2samp(*samples, method="asymp").pvalue > 1e-4
    counts = [np.isfinite(times).sum(axis=1) for times in (plain, fast)]
    assert abs(stats.ttest_ind(*counts).statistic) < Z


def test_closed_form_without_feedback():
    run = hf.simulate(hf.Model(0, GAMMA), [0, 1e-3, 0.1, 2], 5e5, "exact", seed=1)
    assert_proportion(
        run.loss[1:], np.array([loss_without_feedback(GAMMA, t) for t in run.t[1:]]), 5e5
    )
    times = hf.simulate(hf.Model(0, 2.0, volatility=2), [0, 1e30], 5e4, "exact", 1).default_times
    assert stats.kstest(times, lambda t: 2 * special.ndtr(-1 / np.sqrt(t))).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "T"), [*CASES.values(), (hf.Model(0.3, GAMMA, "log"), 1), (hf.Model(0.5, 1.0), 2)]
)
def test_large_systems_tend_to_the_solution(model, T):
    mesh = T * np.array([0, 0.1, 0.5, 1])
    runs = hf.ensemble(model, mesh, 20, 1e5, "exact", seed=1)
    assert_mean(runs.loss, solved(model, T)(mesh))


@pytest.mark.slow
def test_the_largest_cascade_is_the_physical_jump():
    model, T = CASES["blowup"]
    jump, found = solved(model, T).jumps[0], []
    for seed in range(12):
        times = hf.simulate(model, [0, T], 5e5, "exact", seed).default_times
        instants, sizes = np.unique(times[np.isfinite(times)], return_counts=True)
        when = instants[sizes.argmax()]
        found.append([when, np.mean(times <= when)])
    assert_mean(found, [jump.time, jump.before + jump.size])


def test_a_cascade_runs_one_default_at_a_time_and_stops():
    model = hf.Model(1.0, [0, 0.05, 0.9])
    start = model.law.draw(3, 1000)
    run = hf.simulate(model, [0, 1e-9], 1000, "exact", seed=3)
    np.testing.assert_array_equal(run.default_times == 0, start < 0.9)


def test_the_mesh_only_reports():
    coarse, fine = (hf.simulate(HOLDER, hf.uniform_mesh(2, n), 2000, "exact", 1) for n in (2, 50))
    np.testing.assert_array_equal(coarse.default_times, fine.default_times)
    np.testing.assert_array_equal(fine.loss, (fine.default_times <= fine.t[:, None]).mean(axis=1))


def test_events_per_particle_grow_slower_than_the_logarithm():
    few, many = (hf.simulate(HOLDER, [0, 2], N, "exact", 1).cost / N for N in (3e3, 3e5))
    assert many / few < np.log(3e5) / np.log(3e3)
