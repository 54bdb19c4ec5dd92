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
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import hitfield as hf
from hitfield.paper import studies, style
from hitfield.paper.claims import PRINTED

_LOSS, _CHANGE = ("time $t$", "$L_t$"), ("steps $n$", "$|L_t^{2n} - L_t^n|$")
_PAPERS: dict[str, Any] = {"linestyle": ":", "linewidth": 1.3}
_RING: dict[str, Any] = {"marker": "o", "ms": 10, "mfc": "none", "mec": style.VERMILION, "ls": ""}


def _family(values: Any) -> Any:
    return zip(values, style.shades(len(values)), strict=True)


def _article_panels(*labels: tuple[str, str, str], height: float = 2.9) -> tuple[Figure, Any]:
    """Return panels whose smallest letters are 8 points high when the figure is 16 cm wide."""
    return style.panels(*labels, width=7.4, height=height)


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
    style.key_below(figure, left.get_legend_handles_labels()[0], loc="outside lower left")
    for k, (time, density) in enumerate(densities.items()):
        right.plot(density, "--" if k % 2 else "-", label=f"$t$ = {time:g}")
    right.axhline(1 / alpha, color=style.GREY, linestyle=":")
    right.annotate(r"$1/\alpha$", (densities.index[-1], 1 / alpha), ha="right", va="top")
    right.legend(loc="upper right", borderaxespad=0)
    return figure


def _rates(ax: Axes, shown: pd.DataFrame, x: str, part: int) -> None:
    """Draw each claim in the look that the given part of its name has, with its rate below."""
    for claim, rows in shown.groupby("claim", sort=False):
        look, sizes = style.look(claim.split(".")[part]), rows[x].to_numpy()
        look["label"] += f": {style.rate_text(studies.fit(rows, x))}"
        ax.fill_between(sizes, rows.q25, rows.q75, color=look["color"], alpha=0.2, linewidth=0)
        ax.plot(sizes, rows.error, linestyle="none", zorder=3, **look)
        if "noise_free" in rows:
            ax.plot(sizes, rows.noise_free, color=look["color"], linewidth=1)
        typical = (rows.q25.iloc[0] + rows.q75.iloc[0]) / 2
        papers = typical * (sizes / sizes[0]) ** -PRINTED[claim][0]
        ax.plot(sizes, papers, color=look["color"], **_PAPERS)
    style.log_axes(ax, sorted(set(shown.n)) if x == "n" else ())
    ax.tick_params(axis="x", labelsize=9.5)
    below: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "borderaxespad": 3.6,
    }
    ax.legend(**below, handlelength=0.8, handletextpad=0.3, labelspacing=0.15, borderpad=0)


def _key_to_rates(figure: Figure) -> None:
    handles = [
        Line2D(
            [], [], color=style.GREY, marker="o", ls="", label="first seed, whose rate is given"
        ),
        Patch(color=style.GREY, alpha=0.25, linewidth=0, label="middle half of all seeds"),
        Line2D([], [], color=style.GREY, linewidth=1, label="without noise"),
        Line2D([], [], color=style.GREY, label="the paper's rate", **_PAPERS),
    ]
    style.key_below(figure, handles)


def convergence(name: str, in_n: pd.DataFrame, in_N: pd.DataFrame) -> Figure:
    """Figure 2 or 4."""
    title = style.title_of(name)
    figure, (left, right) = _article_panels(
        (f"{title}: time steps", "steps $n$", "$|L_T^{2n} - L_T^n|$"),
        (f"{title}: particles", "particles $N$", "root-mean-square error"),
        height=3.5,
    )
    _rates(left, in_n, "n", 2)
    _rates(right, in_N, "N", 2)
    _key_to_rates(figure)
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
        left.plot(rows.t, rows.loss, color=colour, linewidth=3.5, label=label)
        right.plot(rows.t[1:-1], rows.rate[1:-1], color=colour, linewidth=3.5)
        darker = 0.55 * np.array(to_rgb(colour))
        left.plot(truth.t, truth.loss, color=darker, linewidth=1, zorder=3)
        right.plot(t, truth.rate(t), color=darker, linewidth=1, zorder=3)
    left.plot([], color=style.BLACK, linewidth=1, label="true solution, darker")
    style.key_below(figure, left.get_legend_handles_labels()[0])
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
    for (n, rows), colour in zip(data.groupby("n"), cycle(style.DISTINCT)):
        left.plot(rows.t, rows.loss, color=colour, label=f"$n$ = {n}")
        right.semilogy(rows.t, rows.change.where(rows.change > 0), color=colour, linewidth=1)
    style.truth(left, truth.t, truth.loss, "true solution")
    style.key_below(figure, left.get_legend_handles_labels()[0])
    for time in (each.time for each in truth.jumps):
        right.axvline(
            time, color=style.BLACK, linewidth=0.9, linestyle=(0, (3, 2)), label="true jump"
        )
        right.legend(loc="lower right")
    return figure


def blowup_rates(panels: Mapping[str, pd.DataFrame], by_scheme: bool) -> Figure:
    """Figure 7, with a line for each scheme, or 8, with one for each distance."""
    labels = _CHANGE if by_scheme else ("steps $n$", "distance from $2n$ steps")
    figure, axes = _article_panels(*[(title, *labels) for title in panels], height=3.5)
    for ax, shown in zip(axes, panels.values(), strict=True):
        _rates(ax, shown, "n", 2 if by_scheme else 1)
    for ax in axes[1:]:
        ax.sharey(axes[0])
        ax.label_outer()
    axes[0].autoscale(axis="y")
    _key_to_rates(figure)
    return figure
