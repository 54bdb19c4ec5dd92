"""The figure of the leaky network of Cáceres, Carrillo and Perthame."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hitfield import Solution, SpikeRun
from hitfield.paper import style


def leaky(
    steady: pd.DataFrame,
    settling: Mapping[float, Solution],
    blow_up: Solution,
    runs: Sequence[SpikeRun],
) -> tuple[Figure, pd.DataFrame]:
    """Draw the steady rates, the approach to them, and a blow-up; return the curves as well.

    Args:
        steady: Siegert's curve, in the columns b and rate, by rising rate.
        settling: The solution for each of some values of b.
        blow_up: A solution with a burst that never ends.
        runs: Particles for that same network, on several meshes.
    """
    figure, (left, middle, right) = style.panels(
        ("Steady firing rates", "connectivity $b$", "firing rate $N$"),
        ("From a start far below the threshold", "time $t$", "firing rate $N$"),
        ("From a start close to it, $b$ = 1.5", "time $t$", "spikes per neuron"),
    )
    curves = [_curve("Siegert", steady.b, steady.rate.round(6))]
    left.semilogy(steady.b, steady.rate, color=style.BLACK, linewidth=1, label="Siegert's formula")
    curves += _settling(left, middle, settling)
    curves += _blow_up(right, blow_up, runs)
    for ax, place in (left, "upper left"), (middle, "upper right"), (right, "upper left"):
        ax.legend(loc=place)
    return figure, pd.concat(curves)


def _curve(series: str, x: object, y: object) -> pd.DataFrame:
    return pd.DataFrame({"series": series, "x": x, "y": y})


def _settling(ends: Axes, rates: Axes, solutions: Mapping[float, Solution]) -> list[pd.DataFrame]:
    """Draw each firing rate over time, and mark on the other axes where it ends."""
    curves = []
    for (b, truth), colour in zip(solutions.items(), style.shades(len(solutions)), strict=True):
        t = np.linspace(0, truth.T, 201)[1:]
        rate = truth.rate(t).round(4)
        curves.append(_curve(f"rate, b = {b:g}", t, rate))
        if truth.jumps:  # the rate rises beyond every bound, so draw it to the top of the axes
            before = t < truth.jumps[0].time
            t, rate = np.append(t[before], truth.jumps[0].time), np.append(rate[before], 1e3)
        else:
            ends.plot(b, rate[-1], "o", color=colour, markersize=6)
        rates.plot(t, rate, color=colour, label=f"$b$ = {b:g}")
    ends.plot([], [], "o", color=style.GREY, markersize=6, label=f"solve, at $t$ = {truth.T:g}")
    rates.set(xlim=(0, truth.T), ylim=(0, 0.7))
    return curves


def _blow_up(ax: Axes, truth: Solution, runs: Sequence[SpikeRun]) -> list[pd.DataFrame]:
    """Draw each count, with a vertical line where it becomes infinite."""
    burst, top = truth.jumps[-1], 0.35
    curves = []
    for run, colour in zip(runs, style.PALE, strict=False):
        steps, finite = len(run.t) - 1, np.isfinite(run.spikes)
        curves.append(_curve(f"spikes, n = {steps}", run.t, run.spikes))
        ax.plot(
            run.t[finite], run.spikes[finite], color=colour, label=f"Algorithm 2, $n$ = {steps}"
        )
        if run.endless_from is not None:
            last_t, last = run.t[finite][-1], run.spikes[finite][-1]
            ax.plot([last_t, run.endless_from, run.endless_from], [last, last, top], color=colour)

    t = runs[-1].t
    true = truth(t).round(4)
    before = t < burst.time
    t_drawn = np.append(t[before], [burst.time, burst.time])
    style.truth(ax, t_drawn, np.append(true[before], [burst.before, top]), "solve")
    ax.set(xlim=(0, truth.T), ylim=(0, top))
    return [*curves, _curve("spikes, true", t, true)]
