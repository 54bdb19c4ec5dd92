"""The convergence rates of the related models, measured and drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from hitfield import Model, Neurons
from hitfield.paper import studies, style
from hitfield.paper.cases import ALGORITHMS


def rates_of(
    models: Mapping[str, Model | Neurons],
    T: float,
    meshes: Sequence[int],
    particles: int,
    seeds: Sequence[int],
    schemes: Sequence[str] = ALGORITHMS,
    truths: Mapping[str, float] | None = None,
) -> tuple[Figure, pd.DataFrame]:
    """Measure and draw the convergence of some schemes, to each model's true value if given."""
    label = "error against the true solution" if truths else "change on doubling $n$"
    figure, axes = style.panels(*[(name, "steps $n$", label) for name in models])
    tables = []
    for ax, (name, model) in zip(axes, models.items(), strict=True):
        truth = truths[name] if truths else None
        for scheme in schemes:
            gaps = studies.final_gaps(model, T, scheme, meshes, particles, seeds, truth)
            bars = stats.t.ppf(0.975, len(seeds) - 1) * gaps.se
            if gaps.rate.isna().all():
                ax.errorbar(gaps.n, gaps.error, bars, linestyle="none", **style.look(scheme))
            else:
                fit = studies.fit(gaps[gaps.error > studies.CLEAR * gaps.se])
                fit = replace(fit, low=gaps.low[0], high=gaps.high[0])
                style.fitted(ax, scheme, gaps.n, gaps.error, fit, bars)
            tables.append(gaps.assign(model=name, scheme=scheme))
        style.log_axes(ax, meshes)
        ax.margins(y=0.15)
        ax.legend(loc="lower left")
        style.slopes(ax, 0.5, 1)
    return figure, pd.concat(tables)
