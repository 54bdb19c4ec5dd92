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
    scheme_limit,
    similarity_constant,
)
from scipy import stats

import hitfield as hf
from hitfield import plain

SCHEMES = ["euler", "bridge"]


def oracle(model, scheme, Y0, W, t):
    if scheme == "euler":
        return plain.algorithm_1(model.alpha, Y0, W)
    return plain.algorithm_2(model.alpha, Y0, W, t)


def assert_same_run(loss, expected, scheme, particles):
    """Rounding moves a weight by about 1e-7, and may decide the fate of a rare Euler particle."""
    np.testing.assert_allclose(loss, expected, atol=2e-6 if scheme == "bridge" else 2.5 / particles)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("case", "beta"), [("lipschitz", 1), ("holder", 1), ("holder", 0.5), ("blowup", 1)]
)
def test_kernel_matches_plain_numpy_on_the_same_noise(case, beta, scheme):
    model, T = CASES[case]
    t, N = hf.graded_mesh(T, 51, beta), 70_001
    run = hf.simulate(model, t, N, scheme, seed=5)
    assert_same_run(run.loss, oracle(model, scheme, *plain.paths(model, t, N, 5), t), scheme, N)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_nested_meshes_run_the_papers_scheme_on_the_same_paths(scheme):
    fine, N, strides = hf.graded_mesh(2, 48, 0.5), 20_000, [4, 1, 12, 2]
    runs = hf.simulate_nested(HOLDER, [fine[::k] for k in strides], N, scheme, seed=3)
    Y0, W = plain.paths(HOLDER, fine, N, 3)
    for run, k in zip(runs, strides, strict=True):
        assert_same_run(run.loss, oracle(HOLDER, scheme, Y0, W[::k], fine[::k]), scheme, N)
    np.testing.assert_array_equal(runs[1].loss, hf.simulate(HOLDER, fine, N, scheme, 3).loss)


@pytest.mark.slow
def test_shared_bridges_keep_the_limit_and_cut_the_noise():
    meshes = [hf.uniform_mesh(2, n) for n in (50, 100)]
    gaps = {}
    for coupling in ("paths", "bridges"):
        runs = [
            hf.simulate_nested(HOLDER, meshes, 1e5, seed=s, coupling=coupling) for s in range(24)
        ]
        gaps[coupling] = [fine.loss[-1] - coarse.loss[-1] for coarse, fine in runs]
        limits = [scheme_limit("holder", "bridge", "uniform", n) for n in (50, 100)]
        assert_mean(gaps[coupling], limits[1] - limits[0])
    assert np.std(gaps["bridges"]) < np.std(gaps["paths"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "scheme", "mesh"),
    [(case, scheme, "uniform") for case in CASES for scheme in SCHEMES]
    + [("holder", "bridge", "graded")],
)
def test_schemes_tend_to_the_reference_limits(case, scheme, mesh):
    model, T = CASES[case]
    t = hf.graded_mesh(T, 100, 0.5 if mesh == "graded" else 1)
    runs = hf.ensemble(model, t, 20, 4e5, scheme, seed=1)
    assert_mean(runs.loss[:, -1], scheme_limit(case, scheme, mesh, 100))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_single_precision_adds_no_bias_visible_at_fifty_million_particles(scheme):
    t, limit = hf.uniform_mesh(2, 200), scheme_limit("holder", scheme, "uniform", 200)
    small = hf.ensemble(HOLDER, t, 200, 1e4, scheme, seed=0).loss[:, -1]
    error = small.std() * np.sqrt(1e4 / 5e7)
    assert abs(hf.simulate(HOLDER, t, 5e7, scheme, seed=0).loss[-1] - limit) < Z * error


@pytest.mark.slow
def test_rounding_does_not_build_up_over_many_steps():
    """Against double precision on the same noise, the gap is far below the noise at N = 5e7."""
    t, N = hf.uniform_mesh(2, 3200), 4000
    exact = plain.algorithm_2(0.8, *plain.paths(HOLDER, t, N, 0), t)
    assert abs(hf.simulate(HOLDER, t, N, seed=0).loss[-1] - exact[-1]) < 0.1 * np.sqrt(0.2 / 5e7)


def test_bridge_has_no_step_bias_without_feedback():
    run = hf.simulate(hf.Model(0, GAMMA), [0, 0.01, 0.5, 2], 4e6, seed=1)
    assert_proportion(
        run.loss[1:], np.array([loss_without_feedback(GAMMA, t) for t in run.t[1:]]), 4e6
    )


@pytest.mark.slow
def test_bridge_follows_the_similarity_solution():
    model, T = hf.Model(0.5, stats.uniform()), 0.01
    meshes = [hf.graded_mesh(T, n, 0) for n in (100, 200)]
    runs = [hf.simulate_nested(model, meshes, 2e5, seed=s) for s in range(16)]
    extrapolated = [2 * fine.loss[-1] - coarse.loss[-1] for coarse, fine in runs]
    assert_mean(extrapolated, similarity_constant(0.5) * np.sqrt(T) / 0.5)


def test_euler_counts_a_default_one_step_late():
    loss = hf.simulate(HOLDER, hf.uniform_mesh(2, 4), 1000, "euler", seed=1).loss
    assert loss[1] == 0 < loss[2]


def test_survivors_have_the_killed_density():
    N, t = 400_000, hf.uniform_mesh(1, 10)
    run = hf.simulate(hf.Model(0, 1.0), t, N, seed=2, snapshots=[1.0, 0.0, 0.3])
    late, start, early = run.snapshots
    assert (start.time, len(start.positions)) == (0, N)
    for x in (0.5, 1, 2):
        below = stats.norm.cdf(x - 1) + stats.norm.cdf(-x - 1) - 2 * stats.norm.cdf(-1)
        assert_proportion(late.weights[late.positions <= x].sum() / N, below, N)
    assert early.weights.sum() / N == pytest.approx(1 - run.loss[3], abs=1e-7)
    np.testing.assert_array_equal(run.loss, hf.simulate(hf.Model(0, 1.0), t, N, seed=2).loss)


def test_survivors_are_where_the_oracle_puts_them():
    t, N = hf.uniform_mesh(2, 10), 500
    run = hf.simulate(HOLDER, t, N, "euler", seed=1, snapshots=2.0)
    Y0, W = plain.paths(HOLDER, t, N, 1)
    Y = Y0 + W - 0.8 * run.loss[:, None]
    np.testing.assert_allclose(run.snapshots[0].positions, Y[-1, Y.min(axis=0) > 0], atol=1e-5)


def test_loss_rate_is_exact_for_a_parabola_on_a_graded_mesh():
    t = hf.graded_mesh(0.5, 10, 0.5)
    np.testing.assert_allclose(hf.Curve(t, t**2).rate[1:-1], 2 * t[1:-1])


def test_meshes_follow_the_papers_formulas():
    np.testing.assert_allclose(hf.uniform_mesh(2, 4), [0, 0.5, 1, 1.5, 2])
    np.testing.assert_allclose(hf.graded_mesh(2, 8, 0.5), (np.arange(9) * 2**0.75 / 8) ** (4 / 3))


@pytest.mark.parametrize(
    "law",
    [
        stats.invgamma(2, 0.5, 3),
        stats.invgamma(a=1.5, scale=2),
        stats.Uniform(a=1, b=2),
        stats.truncate(stats.Normal(), lb=0),
    ],
)
def test_starting_points_follow_their_law(law):
    assert stats.kstest(hf.Model(1, law).law.draw(0, 70_000), law.cdf).pvalue > 1e-4
