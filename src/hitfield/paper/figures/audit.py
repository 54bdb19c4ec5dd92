"""The figures that check the paper against the true solution."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MultipleLocator

from hitfield import Solution
from hitfield.paper import studies, style

_ROUNDING = 1e-12  # a smaller error of solve is not the same on two processors
_GROUPS = {
    "No blow-up": "steps",
    "Before and after the jump": "before|after",
    "Blow-up, in $d_1$ and $d_3$": "d1|d3",
}
_SERIES = {  # label and line
    "lipschitz": ("Lipschitz start", "-o"),
    "holder": ("Hölder start", "--s"),
    "before": ("before the jump", ":^"),
    "after": ("after the jump", "-D"),
    **dict.fromkeys(["d1", "d2", "d3"], ("the distances", "-")),
}


def _order_curves(ax: Axes, table: pd.DataFrame, pattern: str, column: str) -> None:
    """Draw an order against n for the claims that match. Colour is the method, shape the rest."""
    chosen = table[table.claim.str.contains(pattern) & np.isfinite(table[column])]
    for claim, rows in chosen.groupby("claim", sort=False):
        name, measure, method = claim.split(".")
        _, line = _SERIES[name if measure == "steps" else measure]
        ax.plot(rows.n, rows[column], line, color=style.LOOKS[method][1], mfc="w", lw=1, ms=4)
    sizes = sorted(set(chosen.n))
    style.log_axes(ax, sizes[:: 1 + len(sizes) // 5], y="linear")
    ax.tick_params(axis="x", labelsize=9.5)
    ax.yaxis.set_major_locator(MultipleLocator(0.25))


def _key_to_orders(figure: Figure, ax: Axes) -> None:
    """Explain the colours and the shapes once, beside all the panels."""
    looks = [style.LOOKS[method] for method in ("euler", "bridge", "graded")]
    colours = [Line2D([], [], color=colour, lw=4, label=label) for label, colour, _ in looks]
    shapes = [
        ax.plot([], line, color=style.GREY, mfc="w", lw=1, ms=4, label=label)[0]
        for label, line in dict(_SERIES.values()).items()
    ]
    figure.legend(handles=colours + shapes, loc="outside right center", handlelength=1.6)


def orders(table: pd.DataFrame, column: str, label: str) -> Figure:
    """An order against n for each claim."""
    figure, axes = style.panels(*[(title, "steps $n$", label) for title in _GROUPS], width=10)
    for ax, pattern in zip(axes, _GROUPS.values(), strict=True):
        _order_curves(ax, table, pattern, column)
        ax.set(ylim=(0, max(1.25, 1.05 * table[column][np.isfinite(table[column])].max())))
    _key_to_orders(figure, axes[0])
    return figure


def true_orders(table: pd.DataFrame) -> Figure:
    """The local orders against the true solution, and the extrapolated ones where they are slow."""
    figure, axes = style.panels(
        ("No jump so far", "steps $n$", "order"),
        ("From the jump on", "steps $n$", ""),
        ("Extrapolated", "steps $n$", ""),
        width=7.4,
        height=2.6,
    )
    fine = table[table.n >= table.n.max() / 8]  # on coarser meshes, q means nothing yet
    _order_curves(axes[0], table, "steps|before", "local")
    _order_curves(axes[1], table, "after|d1|d2|d3", "local")
    _order_curves(axes[2], fine, "after|d1|d2|d3", "sharpened")
    bottom, top = np.transpose([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set(ylim=(bottom.min(), top.max()))
        ax.label_outer()
    _key_to_orders(figure, axes[0])
    return figure


def true_errors(errors: pd.DataFrame) -> Figure:
    """The smooth cases' errors at T and at the worst mesh time."""
    kinds, names = (
        {"at_T": "error at $T$", "on_mesh": "largest error on the mesh"},
        ("lipschitz", "holder"),
    )
    pairs = [(name, kind) for name in names for kind in kinds]
    labels = [
        (f"{style.title_of(name)}: {kinds[kind]}", "steps $n$", "$|L^n - L|$")
        for name, kind in pairs
    ]
    figure, axes = style.panels(*labels, columns=2, height=3.4)
    for ax, (name, kind) in zip(axes, pairs, strict=True):
        for claim, rows in errors[errors.claim.str.startswith(name)].groupby("claim", sort=False):
            style.settling(ax, claim.split(".")[-1], rows.n, rows[kind])
        style.log_axes(ax, sorted(set(errors.n)))
        ax.margins(y=0.25)
        ax.legend(loc="lower left")
        style.slopes(ax, 0.5, 0.75, 1)
    return figure


def sharpness(table: pd.DataFrame) -> Figure:
    """The local order against beta, in three senses."""
    titles = {"at_T": "At $T$", "on_mesh": "Largest on the mesh", "all_t": "Largest over all $t$"}
    figure, axes = style.panels(*[(title, r"$\beta$", "order") for title in titles.values()])
    b = np.linspace(0, 1, 101)
    for ax, norm in zip(axes, titles, strict=True):
        ax.plot(b, (1 + b) / 2, "--", color=style.GREY, label=r"$(1+\beta)/2$")
        if norm == "on_mesh":
            ax.plot(
                b, np.minimum(b + 0.5, 1), ":", color=style.BLACK, label=r"$\min(\beta + 1/2, 1)$"
            )
        for method, rows in table[table.norm == norm].groupby("method"):
            ax.plot(rows.beta, rows.order, linestyle="none", **style.look(method))
            ax.vlines(rows.beta, rows.earlier, rows.order, color=style.look(method)["color"])
        ax.set(ylim=(0.45, 1.05))
        ax.legend(loc="lower right")
    return figure


def horizons(table: pd.DataFrame) -> Figure:
    """T* against beta, beside the horizon of each experiment."""
    figure, axes = style.panels(
        *[(style.title_of(name), r"$\beta$", "time") for name in table.case.unique()], height=3.3
    )
    for ax, (_, rows) in zip(axes, table.groupby("case", sort=False), strict=True):
        T = rows["T"].iloc[0]
        ax.semilogy(rows.beta, rows.T_star, label=r"$T^\ast$")
        ax.axhline(T, color=style.BLACK, linestyle="--", linewidth=1, label="the experiment's $T$")
        if (rows.T_star > T).any():
            ax.axvspan(
                0,
                rows.beta[rows.T_star > T].max(),
                color=style.GREEN,
                alpha=0.15,
                lw=0,
                label="the theorems cover $T$",
            )
        ax.set(xlim=(0, rows.beta.max()), ylim=(T / 1000, T * 100))
    handles = {line.get_label(): line for ax in axes for line in ax.get_legend_handles_labels()[0]}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3)
    return figure


def finite_particles(table: pd.DataFrame) -> Figure:
    """The variance and the bias against N."""
    figure, axes = style.panels(
        ("Lipschitz start: variance", "particles $N$", "variance of $L_T$"),
        ("Hölder start: variance", "particles $N$", "variance of $L_T$"),
        ("Hölder start: bias", "particles $N$", r"$N \times$ bias of $L_T$"),
    )
    variances, biases = (table[table.kind == kind] for kind in ("variance", "bias"))
    for ax, (_, case) in zip(axes, variances.groupby("case", sort=False), strict=False):
        for scheme, rows in case.groupby("scheme", sort=False):
            fit = studies.weighted_fit(rows.N, rows.value, rows.se)
            style.fitted(ax, scheme, rows.N, rows.value, fit, 1.96 * rows.se)
        style.log_axes(ax)
        ax.legend(loc="lower left")
        style.slopes(ax, 1)
    for scheme, rows in biases.groupby("scheme", sort=False):
        axes[2].errorbar(rows.N, rows.N * rows.value, 1.96 * rows.N * rows.se, **style.look(scheme))
    style.log_axes(axes[2], sorted(set(biases.N)), y="linear")
    axes[2].axhline(0, color=style.GREY, linewidth=1)
    axes[2].legend(loc="lower left")
    return figure


def m1_convergence(
    truths: Mapping[str, Solution], curves: pd.DataFrame, distances: pd.DataFrame
) -> Figure:
    """Each case's curves, above their distances from the physical solution."""
    titles = [style.title_of(name) for name in truths]
    figure, axes = style.panels(
        *[(f"{title}: the loss", "time $t$", "$L_t$") for title in titles],
        *[(f"{title}: distance from the truth", "steps $n$", "M1 distance") for title in titles],
        columns=2,
        height=3.3,
    )
    for (name, truth), (top, bottom) in zip(truths.items(), axes.reshape(2, 2).T, strict=True):
        top.plot(truth.t, truth.loss, color=style.BLACK, label="physical solution")
        for method, rows in curves[curves.case == name].groupby("method", sort=False):
            label, colour, _ = style.LOOKS[method]
            top.plot(rows.t, rows.loss, "--", color=colour, label=f"{label}, $n$ = {len(rows) - 1}")
        for method, rows in distances[distances.case == name].groupby("method", sort=False):
            style.settling(bottom, method, rows.n, rows.error)
        top.legend(loc="lower right")
        top.locator_params(axis="x", nbins=5)
        style.log_axes(bottom, sorted(set(distances.n)))
        bottom.legend(loc="lower left")
        style.slopes(bottom, 0.5, 1)
    return figure


def jump_against_alpha(jumps: pd.DataFrame, bounds: Sequence[float], critical: float) -> Figure:
    """The time and size of the first jump."""
    figure, axes = style.panels(
        ("When the first jump comes", r"feedback $\alpha$", "jump time"),
        ("How large it is", r"feedback $\alpha$", r"jump size $\Delta L$"),
    )
    for ax, column in zip(axes, ("time", "size"), strict=True):
        ax.axvspan(*bounds, color="#f0f0f0", zorder=0, label="between the known bounds")
        ax.axvline(critical, color=style.VERMILION, linestyle="--", label=r"critical $\alpha$")
        ax.plot(jumps.alpha, jumps[column], "o-", color=style.BLUE)
    axes[0].set(yscale="log")
    axes[1].set(ylim=(0, 1))
    axes[1].legend(loc="lower right")
    return figure


def forest(table: pd.DataFrame) -> Figure:
    """Every rate: the paper's, that of our seeds, and the order that the method tends to."""
    figure, axes = style.panels(
        ("Algorithm 1", "rate", ""), ("Algorithm 2", "rate", ""), width=7.4, height=4.2
    )
    names = table.words.str.replace(r": Algorithm \d", "", regex=True)
    rows = pd.Series(range(names.nunique()), names.unique())
    span = table.seed_low.min() - 0.05, table.seed_high.max() + 0.05
    is_first = table.claim.str.endswith("euler")
    for ax, part in zip(axes, (table[is_first], table[~is_first]), strict=True):
        y = rows[names[part.index]].to_numpy()
        ax.hlines(y - 0.17, part.paper_low, part.paper_high, color=style.BLACK)
        ax.plot(part.paper, y - 0.17, "s", color=style.BLACK, label="the paper, with its interval")
        ax.hlines(y + 0.17, part.seed_low, part.seed_high, color=style.BLUE)
        ax.plot(part.seed_mean, y + 0.17, "o", color=style.BLUE, label="our seeds: mean and range")
        if "order" in part:  # the summary notebook of version 0.2.0 has none
            label = "our estimate of the limit"
            ax.vlines(part.order, y - 0.4, y + 0.4, color=style.ORANGE, linewidth=2, label=label)
        for row in rows[::2]:
            ax.axhspan(row - 0.5, row + 0.5, color="#f5f5f5", zorder=0)
        ax.set_yticks(rows, rows.index, fontsize=10)
        ax.set(ylim=(len(rows) - 0.5, -0.5), xlim=span)
        ax.xaxis.set_major_locator(MultipleLocator(0.25))
        ax.tick_params(axis="x", labelsize=9.5)
        ax.grid(axis="y", visible=False)
        ax.label_outer()
    style.key_below(figure, axes[0].get_legend_handles_labels()[0])
    return figure


def truth_checks(table: pd.DataFrame) -> Figure:
    """The closed forms, and how far `solve` is from each."""
    figure, (left, right) = style.panels(
        ("Three closed forms", "time $t / T$", "$L_t$"),
        ("The error of solve", "", "absolute error"),
    )
    for name, rows in table.groupby("check", sort=False):
        (line,) = left.plot(rows.t / rows.t.max(), rows.exact, label=name)
        left.plot(
            rows.t[::5] / rows.t.max(), rows.solve[::5], "o", color=line.get_color(), markersize=3.5
        )
    left.plot([], "o", color=style.GREY, markersize=3.5, label="solve")
    left.legend()

    worst = table.groupby("check", sort=False)[["bound", "error"]].max().clip(_ROUNDING)
    worst = worst.map(lambda error: float(f"{error:.0e}"))
    right.semilogy(worst.bound, "_", color=style.BLACK, markersize=22, label="its own estimate")
    right.semilogy(worst.error, "v", color=style.BLUE, label="the largest error is at most this")
    right.axhspan(_ROUNDING / 10, _ROUNDING, color="#eeeeee", label="rounding, not resolved here")
    right.set(xlim=(-0.5, len(worst) - 0.5), ylim=(_ROUNDING / 10, 1e-8))
    right.legend(loc="upper right")
    return figure
