"""How results draw themselves. Matplotlib is optional, so only `_axes` imports it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hitfield.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = {"middle 90%": (0.05, 0.95), "middle 50%": (0.25, 0.75)}


def _axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    """Label the given axes, or else those of a new figure."""
    try:
        from matplotlib import axes, pyplot
    except ImportError as error:
        raise ImportError(
            "plot needs matplotlib; install it with pip install matplotlib"
        ) from error
    if ax is None:
        ax = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(ax, axes.Axes):
        raise TypeError(f"ax must be one matplotlib Axes or None, not {type(ax).__name__}")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _against_time(ax: "Axes | None", neurons: bool) -> "Axes":
    return _axes(ax, "time", "spikes per neuron" if neurons else "loss")


def _mark_endless_burst(ax: "Axes", t: Floats, spikes: Floats) -> None:
    if np.isinf(spikes[-1]):
        ax.axvline(t[np.isinf(spikes).argmax()], color="grey", ls="--", label="endless burst")
        ax.legend()


def curve(
    ax: "Axes | None", t: Floats, loss: Floats, neurons: bool = False, jumps: Sequence[float] = ()
) -> "Axes":
    """Draw a loss or a count of spikes. Each of the times `jumps` comes twice, and is dotted."""
    ax = _against_time(ax, neurons)
    tops = np.searchsorted(t, jumps, side="right") - 1
    (line,) = ax.plot(np.insert(t, tops, np.nan), np.insert(loss, tops, np.nan))
    for top in tops:
        ax.plot(t[top - 1 : top + 1], loss[top - 1 : top + 1], ":.", color=line.get_color())
    _mark_endless_burst(ax, t, loss)
    return ax


def raster(ax: "Axes | None", t: Floats, spikes: Floats, rows: Floats) -> "Axes":
    """Draw a dot for each row (neuron, time)."""
    ax = _axes(ax, "time", "neuron")
    ax.plot(rows[:, 1], rows[:, 0], "|", markersize=3)
    ax.set_xlim(t[0], t[-1])
    ax.locator_params(axis="y", integer=True)
    _mark_endless_burst(ax, t, spikes)
    return ax


def fan(ax: "Axes | None", t: Floats, losses: list[Floats], neurons: bool) -> "Axes":
    """Draw the median and two bands of quantiles, for each model's array [replicate, time]."""
    ax, alone = _against_time(ax, neurons), len(losses) == 1
    for model, loss in enumerate(losses):
        median = _quantile(loss, 0.5)
        (line,) = ax.plot(t, median, label="median" if alone else f"model {model}")
        for name, levels in _BANDS.items():
            look: dict[str, Any] = {"color": line.get_color(), "linewidth": 0}
            shade = 0.6 - (levels[1] - levels[0]) / 2  # a wider band is paler
            label = name if model == len(losses) - 1 else None
            ax.fill_between(t, *_quantile(loss, levels), alpha=shade, label=label, **look)
        _mark_endless_burst(ax, t, median)
    ax.legend()
    return ax


def _quantile(loss: Floats, levels: Any) -> Floats:
    """Take replicates as they are, since nothing lies between a finite and an infinite one."""
    return np.asarray(np.quantile(loss, levels, axis=0, method="inverted_cdf"))


def fit(ax: "Axes | None", sizes: Floats, errors: Floats | None, line: Floats, rate: str) -> "Axes":
    """Draw errors and their fitted line, on logarithmic axes."""
    ax = _axes(ax, "steps or particles", "error")
    (fitted,) = ax.loglog(sizes, line, label=f"rate {rate}")
    if errors is not None:
        ax.loglog(sizes, errors, "o", color=fitted.get_color())
        ax.set_xticks(sizes, [f"{size:g}" for size in sizes])
        ax.set_xticks([], minor=True)
    ax.legend()
    return ax
