"""The steps of notebook 14, which studies the user's own model.

Each deals with every case that the parameters allow, and says what it did, so that the notebook
can read straight through.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import hitfield as hf
from hitfield.extensions import figures, risk_figures
from hitfield.paper import studies
from hitfield.paper.parameters import Settings
from hitfield.paper.report import Report, say, show, spoken
from hitfield.support.arrays import Floats

Metrics = dict[str, Any]

_PLAIN_STEPS = 400  # where "auto" has no true solution to go by
_SCENARIOS = 1000  # the least that give a 99% quantile
_FAN = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)


def _grading(scheme: str) -> float:
    """Return the beta of a mesh with a given number of steps. Order 2 needs T (i/n)^2."""
    return 0 if scheme == "implicit" else 1


def choose_mesh(model: hf.Model, p: Settings) -> Floats:
    """Return a mesh of `p.steps` steps or, if that is "auto", one whose bias is within `p.tol`."""
    if p.steps != "auto":
        say(f"The mesh has the {p.steps:,} steps that were asked for.")
        return hf.graded_mesh(p.T, p.steps, _grading(p.scheme))
    if p.scheme == "exact":
        say(f"This scheme has no time step. It reports at {_PLAIN_STEPS} equal intervals.")
        return hf.uniform_mesh(p.T, _PLAIN_STEPS)
    try:
        with spoken():
            mesh = hf.adaptive_mesh(model, p.T, p.tol, p.scheme)
    except ValueError as error:
        say(
            f"No mesh can be chosen by its bias: {error}. We take {_PLAIN_STEPS} steps; check them "
            "by running again with more."
        )
        return hf.graded_mesh(p.T, _PLAIN_STEPS, _grading(p.scheme))
    say(f"Asked for a bias within {p.tol:g}, `hf.adaptive_mesh` chose {len(mesh) - 1:,} steps.")
    return mesh


def choose_sizes(model: hf.Model, p: Settings) -> tuple[int, int]:
    """Return the replicates and the particles in each. Common noise needs many replicates."""
    if not model.correlation or p.replicates >= _SCENARIOS:
        return p.replicates, p.particles
    particles = max(p.replicates * p.particles // _SCENARIOS, min(p.particles, 1000))
    say(f"A 99% quantile needs 1,000 scenarios, so we run that many, of {particles:,} particles.")
    return _SCENARIOS, particles


def solve_or_explain(model: hf.Model, T: float) -> hf.Solution | None:
    """Return the true solution and describe it, or say why there is none."""
    if model.correlation:
        say("With a correlation there is no one true curve, since each scenario has its own.")
        return None
    truth = _solve(model, T)
    if truth is None:
        return None
    say(f"The true loss at T is {truth(T):.6f}.")
    for jump in truth.jumps:
        say(f"L jumps at t = {jump.time:.4g}, from {jump.before:.3f} by {jump.size:.3f}.")
    if not truth.jumps:
        say("L does not jump.")
    return truth


def _solve(model: hf.Model, T: float) -> hf.Solution | None:
    try:
        with spoken():
            return hf.solve(model, T, tol=1e-7)
    except ValueError as error:
        say(f"There is no true solution to compare with: {error}.")
        return None


def report_loss(
    report: Report, model: hf.Model, runs: hf.Ensemble, truth: hf.Solution | None
) -> Metrics:
    """Draw the simulated loss, beside the truth or as a distribution; return its key numbers."""
    low, high = np.clip(runs.interval(), 0, 1)
    say(f"The mean loss at T is {runs.mean[-1]:.6f}, in ({low[-1]:.6f}, {high[-1]:.6f}).")
    curve = pd.DataFrame({"t": runs.t, "mean": runs.mean, "low": low, "high": high})
    curve["truth"] = truth(runs.t).round(7) if truth else np.nan
    metrics = {"loss": runs.mean[-1], "low": low[-1], "high": high[-1]}
    if model.correlation:
        return metrics | _report_distribution(report, model, runs, curve)

    alt = "The loss of your model over time."
    report.figure("study_loss", figures.study_loss(curve, truth, runs.scheme), curve, alt)
    if truth:
        metrics |= {"true_loss": curve.truth.iloc[-1], "jumps": len(truth.jumps)}
    if truth and truth.jumps:
        first = truth.jumps[0]
        metrics |= {"jump_time": float(f"{first.time:.5g}"), "jump_size": round(first.size, 3)}
    return metrics


def _report_distribution(
    report: Report, model: hf.Model, runs: hf.Ensemble, curve: pd.DataFrame
) -> Metrics:
    T = runs.t[-1]
    window = max(T / 10, np.diff(runs.t).max())
    with spoken():
        quantiles = runs.quantile(_FAN).to_frame()
        measures = {
            "median": runs.quantile(0.5),
            "q99": runs.quantile(0.99),
            "shortfall": runs.expected_shortfall(0.99),
            "crash": runs.crash_probability(0.25, window),
        }
    curve = curve.join(quantiles.pivot_table("value", "t", "level").add_prefix("q"), on="t")
    uncorrelated = _solve(replace(model, correlation=0), T)
    alt = "Quantiles of the loss of your model over time."
    report.figure("study_loss", risk_figures.fan(quantiles, uncorrelated), curve, alt)

    at_T = pd.concat(risk.to_frame()[-1:].assign(measure=name) for name, risk in measures.items())
    say(
        "The table has the median loss at T, the 99% quantile, and the mean of the worst 1%. Its "
        f"last row is the chance that a quarter of all default within a time of {window:.3g}. "
        "`low` and `high` are 95% intervals."
    )
    show(at_T[["measure", "value", "low", "high"]])
    return dict(zip(at_T.measure, at_T.value.round(4), strict=True))


def errors_at_T(
    model: hf.Model, p: Settings, truth: hf.Solution | None, seeds: Sequence[int]
) -> pd.DataFrame:
    """Return the error at T against n: the steps, or for the exact scheme the particles."""
    if truth is None:
        return pd.DataFrame({"n": [], "error": []})
    true, beta = truth(p.T), _grading(p.scheme)
    if p.scheme == "exact":
        sizes = sorted({max(p.particles // 2**k, 1) for k in range(7)})
        ensembles = [
            hf.ensemble(model, [0, p.T], p.replicates, N, "exact", p.seed + k)
            for k, N in enumerate(sizes)
        ]
        errors = [studies.rms(each.loss[:, -1] - true) for each in ensembles]
        return pd.DataFrame({"n": sizes, "error": errors}).round(8)
    if callable(model.drift) or callable(model.volatility):
        with warnings.catch_warnings(action="ignore", category=hf.MeshWarning):  # on purpose
            table = studies.final_gaps(
                model, p.T, p.scheme, p.meshes, p.particles, seeds, round(true, 6), beta
            )
        return table.round(8)
    finals = [hf.limit(model, hf.graded_mesh(p.T, n, beta), p.scheme).loss[-1] for n in p.meshes]
    return pd.DataFrame({"n": p.meshes, "error": np.abs(np.array(finals) - true)}).round(8)


def report_rate(
    report: Report, errors: pd.DataFrame, scheme: str, truth: hf.Solution | None
) -> Metrics:
    """Draw the errors and fit their rate, or say why they have none; return the rate."""
    alt = "How the final loss of your model changes as the mesh is refined."
    report.figure("study_convergence", figures.study_convergence(errors, scheme), errors, alt)
    if truth is None:
        say("There is no rate to fit without a true solution to measure the errors from.")
        return {}
    clear = errors[errors.error > max(10 * truth.error, 1e-6)]
    obstacle = _why_no_rate(clear, scheme, truth)
    if obstacle:
        say(f"There is no rate to fit, since {obstacle}.")
        return {}

    fit = studies.fit(clear)
    if scheme == "exact":
        interval, rates = "its 95% regression interval", [fit.rate, fit.low, fit.high]
    elif "se" in errors:
        interval, rates = "its 95% interval over replicates", errors.loc[0, ["rate", "low", "high"]]
    else:
        slopes = -np.diff(np.log(clear.error)) / np.diff(np.log(clear.n))
        interval, rates = "the range of the slopes", [fit.rate, slopes.min(), slopes.max()]
    rate, low, high = np.round(rates, 4)
    say(f"The rate, with {interval}, is {rate:.2f} ({low:.2f}, {high:.2f}).")
    return {"rate": rate, "rate_low": low, "rate_high": high}


def _why_no_rate(clear: pd.DataFrame, scheme: str, truth: hf.Solution) -> str:
    """Say why no rate can be fitted to the errors that exceed the truth's own, if none can."""
    if len(clear) < 3:
        trivial = {0.0: "nobody defaults", 1.0: "everybody defaults"}
        otherwise = "the scheme is as good as exact here, to the accuracy of the true solution"
        return trivial.get(round(truth(truth.T), 6), otherwise)
    if "se" in clear:  # they come from particles
        hidden = clear.rate.isna().all()
        return "noise hides the errors. Use coarser meshes, or more particles" if hidden else ""
    if scheme == "exact" or clear.error.is_monotonic_decreasing:
        return ""
    if truth.jumps:
        return "the errors do not fall steadily. They depend on where a jump lies within its step"
    return "the errors do not fall steadily. They have terms of opposite sign"
