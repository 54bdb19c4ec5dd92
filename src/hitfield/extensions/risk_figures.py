"""The figures of common noise."""

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from hitfield import Solution
from hitfield.paper import style


def fan(quantiles: pd.DataFrame, alone: Solution | None) -> Figure:
    """Bands between the quantiles of the loss, and the top one with its sampling error."""
    wide = quantiles.pivot_table("value", "t", "level")
    levels = list(wide.columns)
    zoom = 2 * wide[levels[-3]].max()
    heights = {"Quantiles of the loss": 1.02} | (
        {"The same, magnified": zoom} if 0 < zoom < 0.5 else {}
    )
    figure, axes = style.panels(*[(title, "time $t$", "$L_t$") for title in heights], height=4)
    top = quantiles[quantiles.level == levels[-1]].iloc[:: -max(len(wide) // 10, 1)]
    # The shades are opaque, so a band that lies on another has the colour that the legend shows.
    blues = LinearSegmentedColormap.from_list("", ["white", style.BLUE])
    shades = blues(np.linspace(0.13, 0.55, len(levels) // 2))
    for ax, height in zip(axes, heights.values(), strict=True):
        for low, high, colour in zip(levels, levels[::-1], shades, strict=False):
            label = f"{low:.0%} to {high:.0%}"
            ax.fill_between(wide.index, wide[low], wide[high], color=colour, lw=0, label=label)
        ax.plot(wide.index, wide[0.5], color="#003f63", label="median")
        if alone:
            style.truth(ax, alone.t, alone.loss, "without common noise")
        bars = top.value - top.low, top.high - top.value
        label = f"{levels[-1]:.0%}, with its 95% interval"
        ax.errorbar(top.t, top.value, bars, fmt="o", color=style.VERMILION, lw=0.8, label=label)
        ax.set(ylim=(0, height))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3 * len(axes))
    return figure


def scenarios(runs: pd.DataFrame, fork: float) -> Figure:
    """Common paths that part at the time `fork`, and their losses under each seed."""
    figure, (market, loss) = style.panels(
        ("Two common paths", "time $t$", "$B_t$"),
        (f"Their losses, {runs.seed.nunique()} seeds each", "time $t$", "$L_t$"),
    )
    looks = (style.VERMILION, "-"), (style.BLUE, "--")
    for (name, rows), (colour, line) in zip(
        runs.groupby("scenario", sort=False), looks, strict=True
    ):
        losses = rows.pivot_table("loss", "t", "seed")
        market.plot(rows.groupby("t").common.first(), line, color=colour, label=name)
        loss.plot(losses, line, color=colour, linewidth=0.8)
    for ax in (market, loss):
        ax.axvline(fork, color=style.GREY, linestyle=":", linewidth=1)
    market.legend()
    return figure


def tails(table: pd.DataFrame, titles: dict[str, str]) -> Figure:
    """A panel for each measure against the correlation, with a curve for each alpha."""
    labels = [
        (title, "correlation $c$", "chance" if name == "crash" else "$L_T$")
        for name, title in titles.items()
    ]
    figure, axes = style.panels(*labels)
    for ax, name in zip(axes, titles, strict=True):
        groups = table[table.measure == name].groupby("alpha")
        for k, ((alpha, rows), colour) in enumerate(
            zip(groups, style.shades(groups.ngroups), strict=True)
        ):
            bars = rows.value - rows.low, rows.high - rows.value
            look = {"color": colour, "marker": "os^D"[k % 4], "label": rf"$\alpha$ = {alpha:g}"}
            ax.errorbar(rows.correlation, rows.value, bars, elinewidth=0.8, **look)
        ax.set(xticks=table.correlation.unique(), ylim=(-0.03 * ax.get_ylim()[1], None))
    axes[-1].legend(reverse=True)
    return figure


def orders(changes: pd.DataFrame, straight: pd.DataFrame) -> Figure:
    """The strong convergence on Brownian paths, and the error on a straight path."""
    figure, (left, right) = style.panels(
        ("Brownian common paths", "steps $n$", "mean |change of $L_T$| on doubling $n$"),
        ("A straight common path", "steps $n$", "absolute error of $L_T$"),
    )
    for scheme, rows in changes.groupby("scheme", sort=False):
        look = style.look(scheme)
        look["label"] += ": {0.rate:.2f} ({0.low:.2f}, {0.high:.2f})".format(rows.iloc[0])
        left.errorbar(rows.n, rows.change, 1.96 * rows.se, elinewidth=0.8, **look)
    for scheme, rows in straight.groupby("scheme", sort=False):
        style.settling(right, scheme, rows.n, rows.error.abs())
    for ax, table in ((left, changes), (right, straight)):
        style.log_axes(ax, sorted(set(table.n)))
        ax.margins(y=0.25)
        ax.legend(loc="lower left")
        style.slopes(ax, 0.5, 1)
    return figure
