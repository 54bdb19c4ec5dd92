"""The figures of what goes past the paper."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hitfield import Solution, SpikeRun
from hitfield.extensions import costs
from hitfield.paper import style


def multilevel_levels(levels: pd.DataFrame) -> Figure:
    """The mean and the variance of the corrections, for each case and coupling."""
    names = levels.case.unique()
    cases = [style.title_of(name) for name in names]
    figure, axes = style.panels(
        *[(f"{case}: mean of the correction", "steps $n$", "mean") for case in cases],
        *[(f"{case}: its variance", "steps $n$", r"particles $\times$ variance") for case in cases],
        columns=2,
        height=3.3,
    )
    for name, (top, bottom) in zip(names, axes.reshape(2, 2).T, strict=True):
        for coupling, table in levels[levels.case == name].groupby("coupling", sort=False):
            rows, look = table.iloc[1:], style.look(coupling)
            look["label"] = label = look["label"].removeprefix("multilevel, ") + (
                ", quadratic mesh" if coupling == "bridges" else ""
            )
            top.errorbar(rows.steps, rows["mean"], 1.96 * rows.mean_se, elinewidth=0.8, **look)
            style.fitted(
                bottom,
                coupling,
                rows.steps,
                rows.variance,
                costs.variance_rate(table),
                1.96 * rows.variance_se,
                label,
            )
        for ax in (top, bottom):
            style.log_axes(ax, sorted(set(levels.steps))[1:])
            ax.margins(y=0.25)
            ax.legend(loc="lower left")
        style.slopes(top, 1)
        style.slopes(bottom, 0.5, 1)
    return figure


def error_against_cost(results: pd.DataFrame) -> Figure:
    """The methods whose work is particle steps."""
    stepping = results[~results.method.isin(["exact", "solve"])]
    labels = [
        (style.title_of(name), "particle steps", "root-mean-square error of $L_T$")
        for name in results.case.unique()
    ]
    figure, axes = style.panels(*labels, height=4.6)
    for ax, (_, table) in zip(axes, stepping.groupby("case", sort=False), strict=True):
        for method, rows in table.groupby("method", sort=False):
            ax.errorbar(rows.cost, rows.error, 1.96 * rows.se, elinewidth=0.8, **style.look(method))
        style.log_axes(ax)
        ax.margins(y=0.12)
        ax.legend(loc="lower left")
        style.slopes(ax, 1 / 4, 1 / 3, 0.5, names=[rf"$\varepsilon^{{-{k}}}$" for k in (4, 3, 2)])
    return figure


def banks(data: pd.DataFrame, truths: Mapping[tuple[str, float, float], Solution]) -> Figure:
    """The truth as lines and the particles as dots; `truths` goes by feedback, alpha and drift."""
    crash = data[data.sweep == "drift"].alpha.iloc[0]
    titles = {
        "linear": "Linear contagion",
        "log": "Logarithmic contagion",
        "drift": rf"A drift, linear $\alpha$ = {crash:g}",
    }
    figure, axes = style.panels(*[(title, "time $t$", "$L_t$") for title in titles.values()])
    for ax, sweep in zip(axes, titles, strict=True):
        groups = data[data.sweep == sweep].groupby(["feedback", "alpha", "drift"], sort=False)
        for (key, rows), colour in zip(groups, style.shades(groups.ngroups), strict=True):
            label = rf"$\mu$ = {key[2]:g}" if sweep == "drift" else rf"$\alpha$ = {key[1]:g}"
            ax.plot(truths[key].t, truths[key].loss, color=colour, label=label)
            dots = rows.iloc[:: -max(len(rows) // 14, 1)]
            ax.plot(dots.t, dots.particles, "o", color=colour, markersize=3)
        ax.set(xscale="log", xlim=(3e-5 * data.t.max(), data.t.max()), ylim=(0, 1.02))
        ax.legend(loc="upper left", handlelength=1, borderaxespad=0)
    key = [
        Line2D([], [], color=style.GREY, label="true solution"),
        Line2D([], [], color=style.GREY, marker="o", ls="", label="particles, implicit scheme"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=2, fontsize=11)
    return figure


def neurons(data: pd.DataFrame, recorded: SpikeRun, peaks: pd.DataFrame, onset: float) -> Figure:
    """The firing rate, a raster, and the peak rate against alpha."""
    figure, (rate, spikes, peak) = style.panels(
        (
            f"Firing rate, $n$ = {data.t.nunique() - 1}",
            "time $t$",
            "spikes per neuron and unit time",
        ),
        (rf"Spikes, $\alpha$ = {data.alpha.max():g}", "time $t$", "neuron"),
        ("The onset of bursts", r"excitation $\alpha$", "peak firing rate"),
    )
    groups = data.groupby("alpha")
    for (alpha, rows), colour in zip(groups, style.shades(groups.ngroups), strict=True):
        rate.semilogy(rows.t, rows.rate, color=colour, linewidth=1, label=rf"$\alpha$ = {alpha:g}")
        if "true_rate" in rows:
            style.truth(rate, rows.t, rows.true_rate, "true" if alpha == data.alpha.max() else "")
    rate.set(ylim=(0.1, None))
    rate.legend(ncols=2, handlelength=1, columnspacing=1)
    spikes.plot(recorded.raster[:, 1], recorded.raster[:, 0], "|", color=style.BLACK, markersize=3)
    spikes.set(xlim=(-0.02 * recorded.t[-1], recorded.t[-1]))
    for (n, rows), marker in zip(peaks.groupby("n"), "os^", strict=True):
        peak.semilogy(rows.alpha, rows.peak, marker=marker, label=f"$n$ = {n}")
    peak.plot(
        rows.alpha,
        rows.true_peak.replace(np.inf, np.nan),
        "x",
        color=style.BLACK,
        markersize=7,
        label="true peak",
    )
    peak.axvline(onset, color=style.GREY, linestyle="--", label="onset, by solve")
    peak.legend()
    return figure


def profiles(data: pd.DataFrame, loss: str, position: str) -> Figure:
    """The true curve beside the particles', and the true density at some times."""
    figure, (left, right) = style.panels(
        ("Particles and the true solution", "time $t$", loss),
        ("The true density", position, "density"),
    )
    curve, groups = data[data.y.isna()], data.dropna(subset="y").groupby("t")
    left.plot(curve.t, curve.particles, color=style.SKY, linewidth=2.6, label="Algorithm 2")
    style.truth(left, curve.t, curve.truth, "true solution")
    for (t, rows), colour in zip(groups, style.shades(groups.ngroups), strict=True):
        right.plot(rows.y, rows.truth, color=colour, label=f"$t$ = {t:.3g}")
        left.plot(t, np.interp(t, curve.t, curve.truth), "o", color=colour, markersize=7)
    left.plot([], "o", color=style.GREY, markersize=7, label="the times of (b), in its colours")
    left.legend(loc="lower right")
    right.legend()
    return figure


def study_loss(curve: pd.DataFrame, truth: Solution | None, scheme: str) -> Figure:
    """A study's mean and band; if there is a truth, beside it and less it."""
    labels = ("The loss", "time $t$", "$L_t$"), ("Simulation less truth", "time $t$", "difference")
    figure, axes = style.panels(*labels[: 2 if truth else 1])
    label, colour, _ = style.look(scheme).values()
    if truth:
        axes[0].plot(truth.t, truth.loss, color=style.BLACK, label="true solution")
        axes[1].axhline(0, color=style.BLACK, linewidth=1)
    for ax, base in zip(axes, (0, curve.truth), strict=False):
        band = curve.low - base, curve.high - base
        ax.fill_between(curve.t, *band, color=colour, alpha=0.25, lw=0, label="95% band")
        ax.plot(curve.t, curve["mean"] - base, "--", color=colour, label=label)
    axes[0].legend()
    return figure


def study_convergence(errors: pd.DataFrame, scheme: str) -> Figure:
    """A study's error against the steps or the particles, with any standard errors as bars."""
    x = "particles $N$" if scheme == "exact" else "steps $n$"
    figure, (ax,) = style.panels(("Convergence to the true solution", x, "error of $L_T$"))
    if errors.empty:
        ax.text(0.5, 0.5, "There is no true solution to compare with.", ha="center")
        ax.set_axis_off()
        return figure
    ax.errorbar(errors.n, errors.error, errors.get("se"), elinewidth=0.8, **style.look(scheme))
    if (errors.error > 0).all():
        style.log_axes(ax, errors.n)
        style.slopes(ax, *((1, 2) if scheme == "implicit" else (0.5, 1)))
    ax.legend(loc="lower left")
    return figure


def implicit_orders(errors: pd.DataFrame) -> Figure:
    """The noise-free errors of the implicit scheme and of Algorithm 2."""
    figure, axes = style.panels(
        *[(style.title_of(name), "steps $n$", "error of $L_T$") for name in errors.case.unique()]
    )
    for ax, (_, table) in zip(axes, errors.groupby("case", sort=False), strict=True):
        for (scheme, mesh), rows in table.groupby(["scheme", "mesh"], sort=False):
            look = style.look(scheme) | (
                {"linestyle": "--", "mfc": "w"} if mesh == "uniform" else {}
            )
            ax.plot(rows.n, rows.error, **look | {"label": f"{look['label']}, {mesh} mesh"})
        style.log_axes(ax, sorted(set(table.n)))
        ax.margins(y=0.25)
        ax.legend(loc="lower left")
        style.slopes(ax, 1, 2)
    return figure


def implicit_jump(curves: pd.DataFrame, truth: Solution, finals: pd.DataFrame) -> Figure:
    """The jump under both schemes, and the overshoot of an extrapolated barrier."""
    figure, (left, right) = style.panels(
        (f"The jump, $n$ = {len(curves) - 1}", "time $t$", "$L_t$"),
        ("After it, on the same paths", "steps $n$", "$L_T$ less the truth"),
    )
    for scheme in ("bridge", "implicit"):
        left.plot(curves.t, curves[scheme], markersize=3, linewidth=0.8, **style.look(scheme))
    style.truth(left, truth.t, truth.loss, "true solution")
    left.legend(loc="lower right")
    for name in ("extrapolated", "implicit"):
        right.plot(finals.n, finals[name], **style.look(name))
    style.log_axes(right, finals.n, y="linear")
    right.axhline(0, color=style.BLACK, linewidth=0.9)
    right.legend(loc="center right")
    return figure
