"""`solve` for coefficient functions and neurons, and the survivors' density for every model."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from known import (
    CASES,
    GAMMA,
    HOLDER,
    assert_mean,
    loss_with_drift,
    reference,
    solution,
)
from scipy import integrate, special, stats

import hitfield as hf

pytestmark = pytest.mark.slow

VARIABLE = hf.Model(
    0.5,
    stats.gamma(5, scale=0.15),
    drift=lambda t, y: 0.5 - y,
    volatility=lambda t, y: 0.6 + 0.3 * y / (1 + y) + 0.1 * t,
)
LEAKY = hf.Neurons(0.3, stats.beta(6, 6, loc=-0.6, scale=1.5), lambda x: -x)


def as_function(model):
    return replace(model, drift=lambda t, y: model.drift)


def times_for(result):
    t = result.T * np.append(np.geomspace(1e-12, 1, 200), np.linspace(0, 1, 200)[1:])
    return t[[all(abs(s - j.time) > 1e-3 * j.time for j in result.jumps) for s in t]]


@pytest.mark.parametrize(("model", "T", "name"), [(VARIABLE, 1, "Gamma(5"), (LEAKY, 2, "neurons")])
def test_reference_values(model, T, name):
    (row,) = (row for row in reference("extensions") if row["quantity"].startswith(name))
    result = hf.solve(model, T)
    assert result(T) == pytest.approx(float(row["value"]), abs=float(row["estimated_error"]))
    assert result.error <= 1e-8


def hit_by(variance, start=1.0):
    return 2 * special.ndtr(-start / np.sqrt(variance))


@np.vectorize
def after_a_change_of_drift(t):
    """The drift is 1 until t = 0.37, then -2."""

    def later(y):
        free = stats.norm.pdf(y, 1.37, 0.37**0.5)
        return free * -math.expm1(-2 * y / 0.37) * loss_with_drift(y, -2, t - 0.37)

    extra = integrate.quad(later, 0, 8, epsabs=1e-11)[0] if t > 0.37 else 0
    return loss_with_drift(1.0, 1, min(t, 0.37)) + extra


CLOSED_FORMS = {
    "mean reversion": ({"drift": lambda t, y: -y}, 2, lambda t: hit_by(np.expm1(2 * t) / 2)),
    "steep reversion": (
        {"drift": lambda t, y: -300 * y},
        0.1,
        lambda t: hit_by(np.expm1(600 * t) / 600),
    ),
    "repulsion": ({"drift": lambda t, y: y}, 30, lambda t: hit_by(-np.expm1(-2 * t) / 2)),
    "steep": ({"drift": lambda t, y: -100.0}, 0.02, lambda t: loss_with_drift(1.0, -100, t)),
    "long": ({"drift": lambda t, y: 0.0}, 1e8, hit_by),
    "local volatility": (
        {"volatility": lambda t, y: 1 + y},
        2,
        lambda t: loss_with_drift(math.log(2), -0.5, t),
    ),
    "vanishing volatility": (
        {"volatility": lambda t, y: math.sqrt(y)},
        3,
        lambda t: np.exp(-2 / t),
    ),
    "Bessel": (
        {"drift": lambda t, y: -0.25 / y},
        2,
        lambda t: special.gammaincc(0.75, 0.5 / t),
    ),
    "switch": ({"drift": lambda t, y: -2.0 if t > 0.37 else 1.0}, 1, after_a_change_of_drift),
}


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_error_estimate_covers_the_real_error_at_all_times(name, tol):
    coefficients, T, exact = CLOSED_FORMS[name]
    result = hf.solve(hf.Model(0, 1.0, **coefficients), T, tol)
    t = times_for(result)[::5]
    assert np.abs(result(t) - exact(t)).max() <= result.error <= tol


@pytest.mark.parametrize(
    ("volatility", "clock"),
    [
        (lambda t, y: 1 + t, lambda t: ((1 + t) ** 3 - 1) / 3),
        (lambda t, y: 10 if 0.5 < t < 0.501 else 1, lambda t: t + 99 * np.clip(t - 0.5, 0, 0.001)),
    ],
)
def test_volatility_in_time_is_a_change_of_time_under_feedback(volatility, clock):
    result = hf.solve(replace(HOLDER, volatility=volatility), 1, 1e-6)
    t = times_for(result)
    assert np.abs(result(t) - hf.solve(HOLDER, 3, 1e-10)(clock(t))).max() <= result.error <= 1e-6


@pytest.mark.parametrize("edge", [0.1, 0.3, 1 / 3, 0.7312])
def test_coefficients_that_jump_in_y_give_the_chance_of_ruin_of_the_scale_function(edge):
    model = hf.Model(
        0, 0.2, drift=lambda t, y: 3.0 - 2 * (y < edge), volatility=lambda t, y: 1 - (y < edge) / 5
    )
    below, above = 2 / 0.8**2, 6

    def tail(y):
        inner = (math.exp(-below * min(y, edge)) - math.exp(-below * edge)) / below
        return inner + math.exp(-below * edge - above * max(y - edge, 0)) / above

    result = hf.solve(model, 40, 1e-6)
    assert abs(result(40) - tail(0.2) / tail(0)) <= result.error <= 1e-6


@pytest.mark.parametrize(
    ("model", "T"),
    [
        *CASES.values(),
        (hf.Model(0.9, GAMMA, "log"), 1),
        (hf.Model(1.5, stats.expon(), drift=0.5, volatility=0.7), 1),
        (hf.Model(0.95, stats.uniform()), 1),
        (hf.Model(0.5, stats.levy()), 10),
        (hf.Model(2, stats.poisson(2)), 2),
        (hf.Model(0, stats.gamma(0.5)), 1),
        (hf.Model(100, GAMMA), 1),
        (hf.Model(0.8, GAMMA.rvs(300, random_state=1)), 1),
    ],
)
def test_constants_given_as_functions_match_the_integral_equation(model, T):
    result, truth = hf.solve(as_function(model), T, 1e-6), hf.solve(model, T, 1e-9)
    t, y = times_for(result), np.linspace(0, 3, 50)
    assert np.abs(result(t) - truth(t)).max() <= result.error + truth.error
    for ours, theirs in zip(result.jumps, truth.jumps, strict=True):
        assert abs(ours.time - theirs.time) <= ours.time_error + theirs.time_error
        assert abs(ours.size - theirs.size) <= ours.size_error + theirs.size_error
    np.testing.assert_allclose(result.density(T, y), truth.density(T, y), atol=1e-4)


def test_two_clusters_jump_one_after_the_other():
    model = hf.Model(1.0, [0.05, 0.65])
    ours, theirs = (hf.solve(m, 0.01, 1e-3) for m in (as_function(model), model))
    assert [j.time for j in ours.jumps] == pytest.approx([j.time for j in theirs.jumps], rel=5e-3)
    assert ours(0.001) == pytest.approx(0.5, abs=ours.error)


def siegert(drift_integral):
    """The stationary rate without feedback: one over the mean passage time from 0 to 1."""

    def weight(z, x):
        return math.exp(2 * (drift_integral(z) - drift_integral(x)))

    return 0.5 / integrate.dblquad(weight, 0, 1, -6, lambda x: x, epsabs=1e-9)[0]


@pytest.mark.parametrize(
    ("drift", "integral"),
    [
        (lambda x: -10 * x, lambda x: -5 * x * x),
        (
            lambda x: 0.05 * np.exp((x - 0.5) / 0.05) - x,
            lambda x: 0.0025 * math.exp((x - 0.5) / 0.05) - x * x / 2,
        ),
    ],
)
def test_stationary_firing_rates_are_siegerts(drift, integral):
    rate = hf.solve(hf.Neurons(0, 0.0, drift), 100, 1e-6).rate(100)
    assert rate == pytest.approx(siegert(integral), rel=1e-5)


def test_the_stationary_rate_with_feedback_and_a_cost_that_hardly_grows_with_the_horizon():
    short, long = (
        hf.solve(hf.Neurons(0.5, 0.0, lambda x: -(x + 1) / 2), T, 1e-6) for T in (99, 990)
    )
    assert long.rate(990) == pytest.approx(solution("neurons"), rel=1e-5)
    assert long.cost < 10 * short.cost


def test_free_neurons_fire_as_often_as_the_running_maximum_says():
    result, t = hf.solve(hf.Neurons(0, 0.8), 9), np.geomspace(1e-3, 9, 30)
    assert np.abs(result(t) - hit_by(t, 0.2 + np.arange(60)[:, None]).sum(0)).max() <= result.error
    assert result.loss[-1] == result(9) > 2


def test_a_burst_is_the_physical_jump_and_the_network_goes_on_from_it():
    network = hf.Neurons(0.5, 0.8)
    result, volley = hf.solve(network, 0.5, 1e-5), hf.solve(hf.Model(0.5, 0.2), 0.02)
    (burst,), (jump,) = result.jumps, volley.jumps
    assert burst.time == pytest.approx(jump.time, rel=1e-5)
    assert result(0.012) == pytest.approx(volley(0.012), abs=1e-5)
    x = np.linspace(-5, 1, 6001)
    for t in (0.01, 0.03, 0.5):  # E[X] = X_0 + (alpha - 1) E[M]
        density = result.density(t, x)
        assert integrate.simpson(density, x=x) == pytest.approx(1, abs=1e-4)
        assert integrate.simpson(x * density, x=x) == pytest.approx(0.8 - result(t) / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "T"),
    [
        (hf.Neurons(0.8, 0.8, lambda x: 3 - x), 0.06),
        (hf.Model(0.8, GAMMA, "log", lambda t, y: t - y, lambda t, y: 1 + y / 2), 0.2),
    ],
)
def test_particles_tend_to_the_solution_through_its_jumps(model, T):
    result, meshes = hf.solve(model, T, 1e-4), [hf.uniform_mesh(T, n) for n in (400, 800)]
    assert result.jumps
    pairs = [hf.simulate_nested(model, meshes, 3e4, seed=seed) for seed in range(10)]
    ends = np.array([[getattr(r, "spikes", getattr(r, "loss", 0))[-1] for r in p] for p in pairs])
    assert_mean(2 * ends[:, 1] - ends[:, 0], result(T))


@pytest.mark.parametrize("power", [0.5, 1])
def test_a_volatility_that_vanishes_fast_enough_keeps_everyone_alive(power):
    terms = {"drift": lambda t, y: 2 * (0.04 - y), "volatility": lambda t, y: 0.3 * y**power}
    assert hf.solve(hf.Model(0, 0.04, **terms), 5)(5) <= 1e-8


@pytest.mark.parametrize(
    ("coefficients", "message"),
    [
        ({"drift": 0.5, "volatility": lambda t, y: y**0.5}, "volatility vanishes"),
        pytest.param({"drift": lambda t, y: t / y}, "infinite at", marks=pytest.mark.toolchain),
        ({"drift": lambda t, y: math.log(1.5 - y)}, "failed near t = 0: ValueError"),
        ({"volatility": lambda t, y: 1 - t}, "volatility at least 0"),
        ({"drift": lambda t, y: y.mean()}, "arguments alone"),
    ],
)
def test_what_it_cannot_solve_is_refused_by_name_even_at_a_loose_tolerance(coefficients, message):
    with pytest.raises(ValueError, match=message):
        hf.solve(hf.Model(0, 1.0, **coefficients), 2, 0.1)


@pytest.mark.parametrize("given", [lambda model: model, as_function])
def test_the_density_is_that_of_the_method_of_images(given):
    result = hf.solve(given(hf.Model(0, [1.0, 60.0], drift=-0.5, volatility=0.8)), 2)
    t, y = np.array([[0.1], [0.77], [2]]), np.linspace(-1, 65, 400)
    exact = sum(
        stats.norm.pdf(y, x - t / 2, 0.8 * t**0.5) * -np.expm1(-2 * x * y.clip(0) / 0.64 / t) / 2
        for x in (1, 60)
    )
    gaps = np.abs(pickle.loads(pickle.dumps(result)).density(t, y) - exact)
    assert (gaps.max(axis=1) <= 0.01 * exact.max(axis=1)).all()  # as promised without a warning


def test_the_density_holds_the_survivors_on_both_sides_of_a_jump():
    result, y = hf.solve(*CASES["blowup"]), np.linspace(0, 4, 2001) ** 2
    for t in (0, 0.002, result.jumps[0].time, 0.008):
        assert integrate.simpson(result.density(t, y), x=y) == pytest.approx(
            1 - result(t), abs=1e-5
        )


def test_an_unresolved_density_warns():
    with pytest.warns(RuntimeWarning, match="too sharp"):
        hf.solve(as_function(hf.Model(0, 1.0)), 1, 1e-4).density(1e-12, np.linspace(0.9, 1.1, 99))


def test_a_dependence_on_time_is_seen_wherever_it_hides():
    def behind_a_branch(t, y):
        return 3.0 if 0.55 < y < 0.7 and t > 0.5 else 0.0

    def behind_a_handler(t, y):
        try:
            return [0.0, 3.0][int(2 * t) > 0] * (0.55 < y < 0.7)
        except TypeError:
            return 0.0

    for drift in (behind_a_branch, behind_a_handler):
        result = hf.solve(hf.Model(0, 1.0, drift=drift), 1, 1e-5)
        assert result(0.5) == pytest.approx(hit_by(0.5), abs=1e-5)
        assert result(1) < hit_by(1) - 0.02


def test_the_horizon_itself_is_never_asked_for():
    model = hf.Model(0, 1.0, volatility=lambda t, y: [1.0, 2.0][int(t)])
    assert hf.solve(model, 2, 1e-6)(2) == pytest.approx(hit_by(5), abs=1e-6)


def test_a_thin_band_at_the_barrier_counts():
    """In the scale function, it is a wall that lets exp(-1) through."""
    model = hf.Model(0, 0.5, drift=lambda t, y: 1 + 5e4 * (1e-5 < y < 2e-5))
    scale = 1e-5 + -math.expm1(-1) / 1e5 + math.exp(-1) / 2 * (1 - 4e-5)
    assert hf.solve(model, 60, 1e-6)(60) == pytest.approx(math.exp(-2) / 2 / scale, abs=1e-6)


def test_those_who_run_away_count_but_have_no_density():
    model = hf.Model(0, 1.0, drift=lambda t, y: 3 * (1 + y), volatility=lambda t, y: 1 + y)
    result = hf.solve(model, 15, 1e-6)
    assert result(15) == pytest.approx(2**-5, abs=1e-6)
    with pytest.raises(ValueError, match="does not follow"):
        result.density(15, 1e16)


def test_the_density_of_those_who_drift_away_is_resolved_at_the_end():
    y = np.linspace(40, 60, 21)
    density = hf.solve(hf.Model(0, 3.0, drift=lambda t, y: 5), 10, 1e-6).density(10, y)
    np.testing.assert_allclose(density, stats.norm.pdf(y, 53, 10**0.5), atol=1e-3)


def test_a_function_is_not_asked_about_heights_that_are_plainly_out_of_reach():
    highest = []
    model = hf.Model(0, 1.0, drift=lambda t, y: highest.append(np.max(y)) or -1.0)
    assert hf.solve(model, 1, 1e-4)(1) == pytest.approx(loss_with_drift(1.0, -1, 1), abs=1e-4)
    assert max(highest) < 100
