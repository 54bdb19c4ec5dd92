"""One look for every figure: the colour-blind-safe palette of Okabe and Ito, and shapes as well."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from hitfield import RateFit
from hitfield.support.old_names import forward

__getattr__ = forward(__name__)

BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, GREY, BLACK = "#E69F00", "#56B4E9", "#777777", "#000000"
PALE = (SKY, PURPLE, ORANGE, GREEN)  # a black line can be seen on each of these
DISTINCT = (ORANGE, SKY, VERMILION, GREEN, PURPLE, BLUE, GREY)  # no two neighbours look alike
LOOKS = {  # label, colour, marker
    "euler": ("Algorithm 1", VERMILION, "o"),
    "bridge": ("Algorithm 2", BLUE, "s"),
    "graded": ("Algorithm 2, graded", GREEN, "^"),
    "implicit": ("implicit", PURPLE, "D"),
    "extrapolated": ("extrapolated", ORANGE, "v"),
    "multilevel": ("multilevel, self-tuned", PURPLE, "D"),
    "paths": ("multilevel, the paper's coupling", ORANGE, "P"),
    "bridges": ("multilevel, shared bridges", SKY, "X"),
    "exact": ("exact", ORANGE, "v"),
    "solve": ("solve", BLACK, "*"),
    "d1": ("$d_1$", PURPLE, "o"),
    "d2": ("$d_2$", ORANGE, "s"),
    "d3": ("$d_3$", SKY, "^"),
    "lipschitz": ("lipschitz", SKY, "o"),
    "holder": ("holder", PURPLE, "s"),
}
_TITLES = {
    "lipschitz": "Lipschitz start",
    "holder": "Hölder start",
    "blowup": "Blow-up",
    "clusters": "Two clusters",
}
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "legend.fontsize": 9.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#ebebeb",
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=[BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY]),
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2,
    "pdf.fonttype": 42,
}


def panels(
    *labels: tuple[str, str, str], columns: int = 0, height: float = 3.7, width: float = 0
) -> tuple[Figure, Any]:
    """Return a figure with one lettered panel for each (title, x label, y label).

    `height` is that of a row and `width` that of the figure, both in inches.
    """
    mpl.rcdefaults()  # neither a user's settings nor the notebook's may change the bytes
    mpl.rcParams.update(_STYLE)
    columns = columns or len(labels)
    rows = -(-len(labels) // columns)
    width = width or {1: 6.5, 2: 9.0}.get(columns, 12.0)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for letter, ax, (title, x, y) in zip("abcdefghi", axes, labels, strict=False):
        ax.set_title(f"({letter}) {title}" if len(labels) > 1 else title, loc="left")
        ax.set(xlabel=x, ylabel=y)
    return figure, axes


def title_of(case: str) -> str:
    """Name a case for a reader. A case of your own keeps its name."""
    return _TITLES.get(case, case)


def shades(count: int) -> Any:
    """Return colours for an ordered family of curves, from dark to light."""
    return mpl.colormaps["viridis"](np.linspace(0, 0.85, count))


def look(name: str) -> dict[str, Any]:
    """Return the label, colour and marker of a method, as keywords for `plot`."""
    return dict(zip(("label", "color", "marker"), LOOKS.get(name, (name, SKY, "P")), strict=True))


def log_axes(ax: Axes, ticks: Sequence[int] = (), y: str = "log") -> None:
    """Make the axes logarithmic, with ticks at the given mesh sizes."""
    ax.set(xscale="log", yscale=y)
    ax.xaxis.set_minor_formatter(NullFormatter())
    if len(ticks):
        shown = list(ticks)[:: 1 + len(ticks) // 9]
        ax.set_xticks(shown, [str(tick) for tick in shown])
        ax.set_xticks([], minor=True)


def key_below(figure: Figure, handles: Sequence[Any], loc: Any = "outside lower center") -> None:
    """Put a legend in one row under the whole figure, where it cannot be taken for data."""
    spacing: dict[str, Any] = {"handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1}
    figure.legend(handles=handles, loc=loc, ncols=len(handles), **spacing)


def rate_text(fit: RateFit) -> str:
    """Write a rate and its interval, with enough decimals to tell the three numbers apart."""
    for decimals in (2, 3, 4):
        rate, low, high = (f"{x:.{decimals}f}" for x in (fit.rate, fit.low, fit.high))
        if low != rate != high:
            return f"{rate} ({low}, {high})"
    return f"{fit.rate:.2f}"


def fitted(
    ax: Axes, name: str, x: ArrayLike, y: ArrayLike, fit: RateFit, bars: Any = None, label: str = ""
) -> None:
    """Draw errors with their bars and their fitted line, and put the rate in the legend."""
    style = look(name)
    style["label"] = f"{label or style['label']}: {rate_text(fit)}"
    ax.errorbar(x, y, bars, linestyle="none", elinewidth=0.8, **style)
    ax.plot(x, fit(x), color=style["color"], linewidth=1)


def slopes(
    ax: Axes, *orders: float, top: float = 0.99, names: Sequence[str] = (), left: float = 0.54
) -> None:
    """Draw a fan of reference slopes; call it last. It starts at the fractions `left` and `top`."""
    (x0, x1), (y0, y1) = np.log(ax.get_xlim()), np.log(ax.get_ylim())
    x = x0 + (x1 - x0) * np.array([left, 0.91])
    for k, order in enumerate(orders):
        y = y0 + (y1 - y0) * top - order * (x - x[0])
        ax.plot(np.exp(x), np.exp(y), ":", color=GREY, linewidth=1, scalex=False, scaley=False)
        text = {0.5: "1/2", 0.75: "3/4", 1 / 3: "1/3"}.get(order, f"{order:g}")
        text = names[k] if names else text
        ax.annotate(f" {text}", tuple(np.exp([x[1], y[1]])), color=GREY, va="center", fontsize=9.5)


def settling(ax: Axes, name: str, n: Any, errors: Any) -> None:
    """Draw noise-free errors, with the order between the last two meshes in the legend."""
    style, (coarse, fine) = look(name), np.asarray(errors)[-2:]
    style["label"] += f": last order {np.log2(coarse / fine):.2f}"
    ax.plot(n, errors, **style)


def truth(ax: Axes, t: Any, values: Any, label: str = "", colour: Any = BLACK) -> None:
    """Draw the true solution over a scheme's curve."""
    ax.plot(t, values, color=colour, linewidth=0.9, linestyle=(0, (3, 2)), label=label)
