"""The tables of common noise."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from hitfield import Ensemble, Model, fit_rate
from hitfield.support.arrays import Floats

LEVEL = 0.99  # of the quantile and the shortfall
CRASH = {"size": 0.25, "window": 0.04}
TITLES = {
    "mean": "Mean loss",
    "quantile": "99% quantile",
    "shortfall": "Expected shortfall at 99%",
    "crash": "Chance of a crash",
}
_RESAMPLES = 1000


def measures(years: Ensemble) -> pd.DataFrame:
    """Return each measure at T with its 95% interval. In a sweep, the index counts the models."""
    quantile, shortfall = years.quantile(LEVEL), years.expected_shortfall(LEVEL)
    crash = years.crash_probability(**CRASH)
    curves = {
        "mean": (years.mean, *years.interval()),
        "quantile": (quantile.value, quantile.low, quantile.high),
        "shortfall": (shortfall.value, shortfall.low, shortfall.high),
    }
    found = {name: np.array(three)[..., -1] for name, three in curves.items()}
    found["crash"] = np.array([crash.value, crash.low, crash.high])
    tables = [
        pd.DataFrame(np.atleast_2d(three.T), columns=["value", "low", "high"]).assign(measure=name)
        for name, three in found.items()
    ]
    return pd.concat(tables)[["measure", "value", "low", "high"]]


def by_size(runs: Mapping[tuple[int, int], Ensemble]) -> pd.DataFrame:
    """Return the measures of ensembles whose keys are their steps and their particles."""
    tables = [measures(years).assign(steps=n, particles=N) for (n, N), years in runs.items()]
    return pd.concat(tables)[["measure", "steps", "particles", "value", "low", "high"]]


def by_model(swept: Ensemble, models: Sequence[Model]) -> pd.DataFrame:
    """Return the measures of a sweep, without the quantile, beside each model's parameters."""
    parameters = pd.DataFrame([{"alpha": m.alpha, "correlation": m.correlation} for m in models])
    table = measures(swept).query("measure != 'quantile'")
    table = table.assign(**parameters.loc[table.index].to_dict("list"))
    return table[["measure", "alpha", "correlation", "value", "low", "high"]]


def in_words(sizes: pd.DataFrame) -> pd.DataFrame:
    """Lay out the table of `by_size` for reading: a row for each size, with the intervals."""
    text = [f"{row.value:.3f} ({row.low:.3f} to {row.high:.3f})" for row in sizes.itertuples()]
    wide = sizes.assign(text=text).set_index(["particles", "steps", "measure"]).text.unstack()
    return wide[list(TITLES)].rename(columns=TITLES).reset_index()


def strong_rate(scheme: str, steps: Sequence[int], finals: Floats, seed: int) -> pd.DataFrame:
    """Return the mean absolute change of L(T) on doubling the steps, and the rate of its decay.

    `finals` has a row for each scenario, and a column for each of `steps` and for twice the last.
    The rate's 95% interval comes from resampling the scenarios.
    """
    changes = np.abs(np.diff(finals))
    mean = changes.mean(axis=0)
    picks = np.random.default_rng(seed).integers(len(finals), size=(_RESAMPLES, len(finals)))
    resampled = changes[picks].mean(axis=1)
    rates = -np.polyfit(np.log(steps), np.log(resampled).T, 1)[0]
    low, high = np.quantile(rates, [0.025, 0.975])
    table = pd.DataFrame({"scheme": scheme, "n": steps, "change": mean, "se": stats.sem(changes)})
    return table.assign(rate=fit_rate(steps, mean).rate, low=low, high=high)
