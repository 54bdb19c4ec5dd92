import warnings

import numpy as np
import pytest
from known import (
    CASES,
    GAMMA,
    HOLDER,
    WAVE,
    assert_mean,
    loss_with_drift,
    loss_without_feedback,
    similarity_constant,
    solution,
    solved,
)
from scipy import optimize, special, stats

import hitfield as hf


def truth(case):
    return solved(*CASES[case])


@pytest.mark.parametrize(
    ("case", "t", "within"),
    [("lipschitz", 2, 1e-9), ("holder", 2, 1e-9), ("blowup", 0.001, 1e-9), ("blowup", 0.002, 6e-9)],
)
def test_reference_values(case, t, within):
    assert truth(case)(t) == pytest.approx(solution(f"{case}: L({t})"), abs=within)
    assert truth(case).error <= 1e-8
    assert len(truth(case).jumps) == (case == "blowup")


def test_blow_up_matches_the_reference():
    assert truth("blowup").jumps[0].time == pytest.approx(solution("jump time"), rel=1e-3)
    assert truth("blowup")(0.008) == pytest.approx(solution("L(0.008)"), abs=1e-4)


def test_logarithmic_feedback_matches_the_reference():
    assert hf.solve(hf.Model(0.3, GAMMA, "log"), 1)(1) == pytest.approx(solution("log"), abs=1e-9)


HEAVY = stats.halfcauchy()
CLOSED_FORMS = {
    "gamma": (hf.Model(0, GAMMA), 2, np.vectorize(lambda t: loss_without_feedback(GAMMA, t))),
    "heavy": (hf.Model(0, HEAVY), 9, np.vectorize(lambda t: loss_without_feedback(HEAVY, t))),
    "point": (hf.Model(0, 0.3), 5, lambda t: 2 * special.ndtr(-0.3 / np.sqrt(t))),
    "samples": (
        hf.Model(0, points := GAMMA.rvs(5000, random_state=0)),
        1,
        lambda t: 2 * special.ndtr(-points[:, None] / np.sqrt(t)).mean(axis=0),
    ),
    "similar": (
        hf.Model(0.5, stats.uniform()),
        0.01,
        lambda t: 2 * similarity_constant(0.5) * t**0.5,
    ),
    "steep": (
        hf.Model(0.95, stats.uniform()),
        0.002,
        lambda t: similarity_constant(0.95) * t**0.5 / 0.95,
    ),
    "wave": (hf.Model(1, WAVE), 0.01, lambda t: 10 * t),
    "down": (hf.Model(0, 1.0, drift=-3), 2, lambda t: loss_with_drift(1.0, -3, t)),
    "up": (hf.Model(0, 0.01, drift=100), 2, lambda t: loss_with_drift(0.01, 100, t)),
}


@pytest.mark.parametrize("tol", [1e-3, 1e-8, 1e-10])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_error_estimate_covers_the_real_error_at_all_times(name, tol):
    model, T, exact = CLOSED_FORMS[name]
    result, t = hf.solve(model, T, tol), T * np.geomspace(1e-9, 1, 25)
    assert np.abs(result(t) - exact(t)).max() <= result.error <= tol
    assert not result.jumps


def test_the_similarity_constant_is_the_published_one():
    assert similarity_constant(0.5) == pytest.approx(0.612003181, abs=1e-9)


def test_rate_of_the_travelling_wave():
    np.testing.assert_allclose(hf.solve(hf.Model(1, WAVE), 0.01).rate([1e-4, 0.01]), 10, rtol=1e-5)


@pytest.mark.slow
def test_moment_identity():
    """E[Y_t; alive] = E[Y_0] - alpha (L - L^2 / 2), with the left side from the particles."""
    mesh, N, loss = hf.graded_mesh(2, 2000, 0), 50_000, truth("holder")(2)
    survivors = [hf.simulate(HOLDER, mesh, N, seed=s, snapshots=2).snapshots[0] for s in range(16)]
    assert_mean([s.positions @ s.weights / N for s in survivors], 0.75 - 0.8 * (loss - loss**2 / 2))


def test_moment_identity_fixes_the_final_loss_exactly():
    """A survivor is a martingale but for the barrier, so 1 - L ~ 2 m / sqrt(2 pi t) for large t."""
    T = 1e8
    assert (1 - hf.solve(HOLDER, T)(T)) * np.sqrt(np.pi * T / 2) == pytest.approx(
        0.75 - 0.4, rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "T"),
    [
        CASES["blowup"],
        (hf.Model(1.2, [0.1, 1.2]), 2),
        (hf.Model(5, stats.levy()), 10),
        (hf.Model(0.4, stats.beta(2, 0.5)), 1),
        (hf.Model(1.5, stats.expon()), 1),
        (hf.Model(2, stats.poisson(2)), 2),
        (hf.Model(0.45, GAMMA, "log"), 5),
    ],
)
def test_the_bridge_limit_rises_to_the_solution(model, T):
    result = solved(model, T)
    errors = [result(T) - hf.limit(model, hf.graded_mesh(T, n, 0)).loss[-1] for n in (100, 800)]
    assert 0 < errors[1] < errors[0] / np.sqrt(8)  # at least order 1/2, with no offset left


def test_error_estimate_covers_a_blow_up():
    rough, sharp = hf.solve(*CASES["blowup"], tol=1e-4), truth("blowup")
    t = np.linspace(0, 0.008, 400)
    assert np.abs(rough(t) - sharp(t)).max() <= rough.error
    assert abs(rough.jumps[0].time - sharp.jumps[0].time) <= rough.jumps[0].time_error
    assert abs(rough.jumps[0].size - sharp.jumps[0].size) <= rough.jumps[0].size_error


def test_solution_is_continuous_from_the_right():
    result, jump = truth("blowup"), truth("blowup").jumps[0]
    assert result(jump.time) == pytest.approx(jump.before + jump.size, abs=1e-7)
    assert result(jump.time * (1 - 1e-12)) == pytest.approx(jump.before, abs=1e-4)
    assert result(0) == 0
    assert result([[0.001], [0.002]]).shape == (2, 1)


def test_a_jump_at_time_zero_has_the_physical_size():
    size = optimize.brentq(lambda x: 1 - np.exp(-1.5 * x) - x, 0.1, 1)
    result = hf.solve(hf.Model(1.5, stats.expon()), 1)
    assert [(j.time, j.size) for j in result.jumps] == [(0, pytest.approx(size, abs=1e-10))]
    assert hf.solve(hf.Model(1, [0, 0.2, 0.6, 0.7]), 1e-9)(0) == pytest.approx(0.5)


@pytest.mark.locked  # the equation is singular here, so rounding decides whether tol is reached
def test_a_density_on_the_edge_of_jumping_does_not():
    assert not [j for j in hf.solve(hf.Model(1, stats.expon()), 1, 1e-6).jumps if j.size > 1e-5]


def test_two_clusters_jump_one_after_the_other():
    first, second = hf.solve(hf.Model(1.0, [0.05, 0.65]), 1).jumps
    assert first.time < second.time
    assert first.before + first.size == pytest.approx(0.5, abs=1e-10)
    assert second.before > 0.5


def test_large_alpha_has_the_self_similar_jump_time():
    """Near zero the density is x^(1/2), so the jump time scales as alpha^-4."""
    times = [
        hf.solve(hf.Model(alpha, GAMMA), 1, 1e-6).jumps[0].time * alpha**4 for alpha in (100, 300)
    ]
    assert times[0] == pytest.approx(times[1], rel=1e-3)
    result = hf.solve(hf.Model(1e6, GAMMA), 1)
    assert abs(result.jumps[0].time - times[0] * 1e-24) <= result.jumps[0].time_error
    assert (result(0), result(1e-20)) == (0, 1)


@pytest.mark.parametrize(("model", "tol"), [(HOLDER, 1e-15), (hf.Model(1e14, 1.0), 1e-8)])
def test_an_unreachable_tolerance_warns_and_reports_what_was_reached(model, tol):
    with pytest.warns(RuntimeWarning, match="reached an error"):
        assert hf.solve(model, 2, tol).error > tol


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.9, 1.5])
def test_a_large_sample_with_tiny_early_jumps(alpha):
    model = hf.Model(alpha, np.random.default_rng(3).exponential(1, 10**5))
    result = hf.solve(model, 2)
    assert result.jumps[0].time < 1e-9
    assert_mean(hf.ensemble(model, [0, 2], 12, 1e5, "exact", 1).loss[:, -1], result(2))


@pytest.mark.slow
def test_restarts_keep_the_mean_that_a_sample_must_have():
    """Only the push and a jump's overshoot move the mean; 1 - L ~ mean / sqrt(pi t / 2)."""
    sample, T = np.sort(np.random.default_rng(3).exponential(1, 10**4)), 1e9
    result = hf.solve(hf.Model(0.9, sample), T, 1e-9)
    assert len(result.jumps) == 2
    left = (1 - result(T)) * np.sqrt(np.pi * T / 2)
    overshoot = sum(0.9 * jump.size**2 / 2 for jump in result.jumps)  # at most, below the barrier
    assert -1e-5 <= left - (sample.mean() - 0.9 / 2) <= overshoot + 1e-5


def test_a_critical_density_has_no_jump_at_a_tight_tolerance():
    """The shortfall y^2 / 2 begins at the barrier, though it is large only much further up."""
    with warnings.catch_warnings(action="ignore"):  # rounding decides whether tol is reached
        result = hf.solve(hf.Model(0.5, stats.triang(0)), 1)
    assert result(1e-20) < 1e-5
    assert result.error < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0.0, lambda t, y: 0.0])
def test_the_rate_has_two_digits_as_far_down_as_its_docstring_says(drift):
    T = 100
    t = T * np.geomspace(2e-3, 1, 500)
    exact = stats.levy.pdf(t, scale=T)
    rate = hf.solve(hf.Model(0, T**0.5, drift=drift), T).rate(t)
    np.testing.assert_allclose(rate, exact, rtol=0.01, atol=1e-9 / T)
    np.testing.assert_allclose(rate[exact > 1e-8 / T], exact[exact > 1e-8 / T], rtol=0.02)


def test_the_horizon_in_single_precision_is_the_horizon():
    result, T = hf.solve(HOLDER, 0.1), np.float32(0.1)
    assert float(T) > 0.1
    assert (result(T), result.rate(T)) == (result(0.1), result.rate(0.1))
    assert result.density(T, 0.5) == result.density(0.1, 0.5)
    with pytest.raises(ValueError, match="solve to a later T"):
        result(0.100001)
