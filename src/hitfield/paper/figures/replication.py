"""The paper's eight figures, and those that introduce them."""

from __future__ import annotations  # so that a type does not load its solver

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import hitfield as hf
from hitfield.paper import studies, style

_LOSS, _CHANGE = ("time $t$", "$L_t$"), ("steps $n$", "$|L_t^{2n} - L_t^n|$")
_RING: dict[str, Any] = {"marker": "o", "ms": 10, "mfc": "none", "mec": style.VERMILION, "ls": ""}


def _family(values: Any) -> Any:
    return zip(values, style.shades(len(values)), strict=True)


def _article_panels(*labels: tuple[str, str, str]) -> tuple[Figure, Any]:
    """Return panels whose smallest letters are 8 points high when the figure is 16 cm wide."""
    return style.panels(*labels, width=7.4, height=3.4)


def _key_below(figure: Figure, ax: Axes) -> None:
    """Put the legend of one panel in a row under the whole figure."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=8,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1,
    )


def introduction(paths: pd.DataFrame, losses: pd.DataFrame, truth: hf.Solution) -> Figure:
    """Some paths, and both algorithms beside the truth."""
    figure, (left, right) = style.panels(
        ("Twelve particles", "time $t$", "$Y_t$"), ("The loss", *_LOSS)
    )
    for _, path in paths.items():
        left.plot(
            path.clip(0), color=style.BLUE if path.iloc[-1] > 0 else style.GREY, linewidth=0.8
        )
    left.plot([], color=style.BLUE, label="survives")
    left.plot([], color=style.GREY, label="defaults")
    left.legend()
    right.plot(truth.t, truth.loss, color=style.BLACK, label="true solution")
    for scheme in ("euler", "bridge"):
        right.plot(losses[scheme], linestyle="none", markersize=3, **style.look(scheme))
    right.legend(loc="lower right")
    return figure


def jump(
    runs: Mapping[float, hf.Curve],
    truths: Mapping[float, hf.Solution],
    densities: pd.DataFrame,
    alpha: float,
) -> Figure:
    """Figure 1."""
    figure, (left, right) = _article_panels(
        ("The loss, by Algorithm 1", *_LOSS),
        (rf"The survivors, $\alpha$ = {alpha:g}", "position $y$", "density"),
    )
    for each, colour in _family(sorted(runs)):
        left.plot(runs[each].t, runs[each].loss, color=colour, label=rf"$\alpha$ = {each:g}")
        style.truth(
            left, truths[each].t, truths[each].loss, "true solution" if each == max(runs) else ""
        )
    left.set(ylim=(None, 1.25), yticks=np.linspace(0, 1, 6))
    left.legend(
        loc="upper left",
        ncols=3,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.8,
        borderaxespad=0,
    )
    for k, (time, density) in enumerate(densities.items()):
        right.plot(density, "--" if k % 2 else "-", label=f"$t$ = {time:g}")
    right.axhline(1 / alpha, color=style.GREY, linestyle=":", label=r"$1/\alpha$")
    right.legend()
    return figure


def _rates(ax: Axes, shown: pd.DataFrame, x: str, part: int) -> None:
    """Draw each claim in the look that the given part of its name has."""
    for claim, rows in shown.groupby("claim", sort=False):
        style.one_run(ax, claim.split(".")[part], rows, x, studies.fit(rows, x))
    band = ax.fill_between(
        [], [], [], color=style.GREY, alpha=0.25, lw=0, label="middle half of all seeds"
    )
    handles = [handle for handle in ax.get_legend_handles_labels()[0] if handle is not band]
    style.log_axes(ax, sorted(set(shown.n)) if x == "n" else ())
    ax.margins(y=0.45)
    ax.legend(
        handles=[*handles, band],
        loc="lower left",
        handlelength=1,
        labelspacing=0.25,
        borderaxespad=0.1,
    )


def convergence(name: str, in_n: pd.DataFrame, in_N: pd.DataFrame) -> Figure:
    """Figure 2 or 4."""
    title = style.title_of(name)
    figure, (left, right) = _article_panels(
        (f"{title}: time steps", "steps $n$", "$|L_T^{2n} - L_T^n|$"),
        (f"{title}: particles", "particles $N$", "root-mean-square error of $L_T$"),
    )
    _rates(left, in_n, "n", 2)
    _rates(right, in_N, "N", 2)
    style.slopes(left, 0.5, *([0.75] if name == "holder" else []), 1, left=0.35)
    style.slopes(right, 0.5)
    return figure


def loss_rate(name: str, data: pd.DataFrame, truths: Mapping[float, hf.Solution]) -> Figure:
    """Figure 3 or 5. The rate is drawn where its difference is central."""
    title = style.title_of(name)
    figure, (left, right) = _article_panels(
        (f"{title}: the loss", *_LOSS), (f"{title}: its rate", "time $t$", "loss rate $dL/dt$")
    )
    for alpha, colour in zip(truths, cycle(style.PALE)):
        rows, truth = data[data.alpha == alpha], truths[alpha]
        t = np.geomspace(rows.t.iloc[1] / 4, rows.t.max(), 400)
        label = rf"Algorithm 2, $\alpha$ = {alpha:g}"
        left.plot(rows.t, rows.loss, color=colour, linewidth=2.6, label=label)
        right.plot(rows.t[1:-1], rows.rate[1:-1], color=colour, linewidth=2.6)
        darker = 0.7 * np.array(to_rgb(colour))
        dashes: dict[str, Any] = {"color": darker, "linewidth": 1.4, "linestyle": (0, (3, 2))}
        left.plot(truth.t, truth.loss, **dashes, label=rf"true, $\alpha$ = {alpha:g}")
        right.plot(t, truth.rate(t), **dashes)
    left.legend(loc="lower right", labelspacing=0.25, borderaxespad=0.1)
    style.log_axes(right, y="linear")
    right.set(ylim=(0, None))
    if name == "holder":
        _enlarge_first_steps(right, rows, colour)  # of the strongest feedback
    return figure


def _enlarge_first_steps(ax: Axes, rows: pd.DataFrame, colour: Any) -> None:
    """Show the scheme's first few rates in an inset, on a scale that makes their peak plain."""
    first = rows.iloc[1:6]
    inset = ax.inset_axes((0.63, 0.56, 0.36, 0.35))
    inset.plot(first.t, first.rate, "o-", color=colour, linewidth=2, mec=style.BLACK, mew=0.6)
    inset.set_title(rf"first steps, $\alpha$ = {rows.alpha.iloc[0]:g}", fontsize=9.5, pad=3)
    inset.tick_params(labelsize=9.5, pad=2)
    inset.locator_params(nbins=3)
    inset.margins(0.12)


def rate_near_zero(data: pd.DataFrame) -> Figure:
    """The false peak of the scheme, and the true one of a stronger feedback."""
    figure, (left, right) = style.panels(
        ("A peak that follows the mesh", "time $t$", "loss rate $dL/dt$"),
        ("A true peak", "time $t$", "loss rate $dL/dt$"),
        height=4.2,
    )
    series = dict(list(data.groupby("series", sort=False)))
    for name, colour in _family([name for name in series if name.startswith("Algorithm")]):
        rows = series[name]
        left.plot(rows.t, rows.rate, ".-", color=colour, label=name)
        peak = rows.iloc[rows.rate.argmax()]
        left.plot(peak.t, peak.rate, **_RING)
    left.plot([], **_RING, label="its largest rate")
    for name, colour in _family([name for name in series if name.startswith(r"$\alpha")]):
        right.plot(series[name].t, series[name].rate, color=colour, label=name)
    for name, rows in series.items():
        if name.startswith("true"):
            style.truth(left, rows.t, rows.rate, name)
        elif "t^" in name:  # the formula for early times
            right.plot(rows.t, rows.rate, ":", color=style.GREY, label=name)

    # Close in on the peaks, which rise by only a few per cent.
    schemes = data[data.series.str.startswith("Algorithm")]
    peaks = schemes.groupby("series").rate.max()
    style.log_axes(left, y="linear")
    left.set_xlim(0.7 * schemes.t.min(), 0.25 * schemes.t.max())
    left.set_ylim(0.8 * peaks.min(), 1.08 * peaks.max())
    style.log_axes(right)
    for ax in (left, right):
        ax.legend(loc="lower left")
    return figure


def blowup_meshes(data: pd.DataFrame, truth: hf.Solution) -> Figure:
    """Figure 6."""
    figure, (left, right) = _article_panels(
        ("Algorithm 1", *_LOSS), ("The change on doubling $n$", "time $t$", _CHANGE[1])
    )
    for (n, rows), colour in _family(list(data.groupby("n"))):
        left.plot(rows.t, rows.loss, color=colour, label=f"$n$ = {n}")
        right.semilogy(rows.t, rows.change.where(rows.change > 0), color=colour, linewidth=1)
    style.truth(left, truth.t, truth.loss, "true solution")
    _key_below(figure, left)
    for time in (each.time for each in truth.jumps):
        right.axvline(
            time, color=style.BLACK, linewidth=0.9, linestyle=(0, (3, 2)), label="true jump"
        )
        right.legend(loc="lower right")
    return figure


def blowup_rates(panels: Mapping[str, pd.DataFrame], by_scheme: bool) -> Figure:
    """Figure 7, with a line for each scheme, or 8, with one for each distance."""
    labels = _CHANGE if by_scheme else ("steps $n$", "distance from $2n$ steps")
    figure, axes = _article_panels(*[(title, *labels) for title in panels])
    axes[1].sharey(axes[0])
    for ax, shown in zip(axes, panels.values(), strict=True):
        _rates(ax, shown, "n", 2 if by_scheme else 1)
    for ax in axes:
        style.slopes(ax, 0.5, 0.75, 1)
    return figure
