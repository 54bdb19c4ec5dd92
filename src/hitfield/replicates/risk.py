"""Measures of the tail of a loss, from independent replicates along the last axis but one."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hitfield.support import checks
from hitfield.support.arrays import Floats
from hitfield.support.display import Result, frame

if TYPE_CHECKING:
    from pandas import DataFrame

_FEWEST = 10  # replicates beyond a quantile; with fewer, the shortfall's interval cannot be trusted
_ROUNDING = 1e-12  # of a level, a loss or a relative time


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Result):
    """An estimate of a measure of risk, with its confidence interval.

    The interval covers the noise from a finite number of replicates. It does not cover the bias
    from the mesh or from the number of particles.

    Attributes:
        value: The estimate. Its axes are level, model and time, in that order, as far as they
            apply: level for a list of levels, model for a sweep, and time except for a crash.
        low: The low end of the interval, with the same shape.
        high: The high end.
        t: The times along the last axis, or None.
        measure: What was measured, in words.
        levels: The levels along the first axis, or None if a single one was given.

    Example:
        >>> import hitfield as hf
        >>> model, t = hf.Model(0.5, 2.0, correlation=0.3), hf.uniform_mesh(1, 20)
        >>> risk = hf.ensemble(model, t, 1000, 1000, "implicit", seed=1).quantile(0.95)
        >>> print(f"{risk.value[-1]:.2f}, between {risk.low[-1]:.2f} and {risk.high[-1]:.2f}")
        0.21, between 0.19 and 0.23
    """

    value: Floats
    low: Floats
    high: Floats
    t: Floats | None = None
    measure: str = ""
    levels: Floats | None = None

    def to_frame(self) -> "DataFrame":
        """Make a pandas table with a row for each value.

        Returns:
            The columns level, model and t, as far as they apply, and then value, low and high.

        Example:
            >>> import hitfield as hf
            >>> model, t = hf.Model(0.5, 2.0, correlation=0.3), hf.uniform_mesh(1, 20)
            >>> years = hf.ensemble(model, t, 1000, 1000, "implicit", seed=1)
            >>> table = years.quantile([0.95, 0.99]).to_frame()
            >>> list(table.columns), len(table)
            (['level', 't', 'value', 'low', 'high'], 42)
        """
        axes: list[Any] = list(np.indices(np.shape(self.value), sparse=True))  # an index for each
        level = None if self.levels is None else self.levels[axes.pop(0)]
        t = None if self.t is None else self.t[axes.pop()]
        model = axes[0] if axes else None
        return frame(level=level, model=model, t=t, value=self.value, low=self.low, high=self.high)


def stacked(risks: list[Risk], levels: list[float]) -> Risk:
    """Join the measures at several levels along a new first axis."""
    return Risk(
        value=np.array([each.value for each in risks]),
        low=np.array([each.low for each in risks]),
        high=np.array([each.high for each in risks]),
        levels=np.array(levels),
    )


def check_level(name: str, value: Any) -> float:
    """Check a probability other than 0 and 1."""
    level = checks.real(name, value)
    if not 0 < level < 1:
        raise ValueError(f"{name} must lie between 0 and 1, as 0.95 does, not {value}")
    return level


def check_levels(level: Any) -> list[float]:
    """Check one level or a sequence of them, and return a list."""
    several = np.iterable(level) and not isinstance(level, str)
    given = checks.array("level", level) if several else [level]
    return [check_level("level", each) for each in given]


def _miss(confidence: Any) -> float:
    """Return the chance that an interval misses the truth on one given side."""
    return (1 - check_level("confidence", confidence)) / 2


def quantile(loss: Floats, level: float, confidence: float) -> Risk:
    """Return three of the sorted losses, as the estimate and the two ends of its interval.

    The number of losses below the true quantile is binomial, whatever their distribution. So the
    quantiles of that binomial law say which ranks enclose it.
    """
    from scipy.stats import binom

    miss, number = _miss(confidence), loss.shape[-2]
    rare = min(level, 1 - level)
    for_interval = math.log(miss) / math.log1p(-rare)  # so that (1 - rare)^number <= miss
    needed = math.ceil(max(_FEWEST / rare, for_interval) * (1 - 1e-9))
    if number < needed:
        raise ValueError(
            f"level {level:g} needs at least {needed:,} replicates, not {number:,}; run more, or "
            "choose a level nearer to 0.5"
        )
    ordered = np.sort(loss, axis=-2)

    def of_rank(rank: float) -> Any:  # the least loss has rank 1
        return ordered.take(int(np.clip(rank, 1, number)) - 1, axis=-2)

    below = binom(number, level)
    return Risk(
        value=of_rank(math.ceil(number * (level - _ROUNDING))),
        low=of_rank(below.ppf(miss)),
        high=of_rank(below.isf(miss) + 1),
    )


def expected_shortfall(loss: Floats, level: float, confidence: float) -> Risk:
    """Return q + E[(L - q)^+] / (1 - level) at the quantile q, which holds at an atom too.

    The standard error is that of the mean in this formula. It is taken at the low end of q's
    interval, so that a tail that happens to be short, or all at one value, does not shrink it.
    One infinite loss proves that the shortfall is infinite.
    """
    from scipy.special import ndtri

    is_infinite = loss.max(axis=-2) == np.inf
    if is_infinite.any():
        loss = np.where(is_infinite[..., None, :], 0.0, loss)
    q = quantile(loss, level, confidence)

    def excess(over: Floats) -> Floats:
        return np.maximum(loss - over[..., None, :], 0) / (1 - level)

    def possible(shortfall: Floats) -> Floats:
        return np.where(is_infinite, np.inf, np.clip(shortfall, q.low, loss.max(axis=-2)))

    value = q.value + excess(q.value).mean(axis=-2)
    deviation = excess(q.low).std(axis=-2, ddof=1)
    half = -ndtri(_miss(confidence)) * deviation / loss.shape[-2] ** 0.5
    return Risk(possible(value), possible(value - half), possible(value + half))


def largest_rise(t: Floats, loss: Floats, window: float) -> Floats:
    """Return the maximum over s of L(s + window) - L(s), with L straight between mesh times."""
    window = checks.real("window", window)
    step = np.diff(t).max()
    if not step - _ROUNDING * t[-1] <= window <= t[-1] * (1 + _ROUNDING):
        raise ValueError(
            f"window must lie between the longest step, {step:g}, and T = {t[-1]:g}, not "
            f"{window:g}; change it or the mesh"
        )
    starts = np.append(t, t - window)  # at the maximum, one end of the window is a mesh time

    def rise(path: Floats) -> float:
        if path[-1] == np.inf:
            return np.inf
        return (np.interp(starts + window, t, path) - np.interp(starts, t, path)).max()

    return np.apply_along_axis(rise, -1, loss)


def chance(rises: Floats, size: float, confidence: float) -> Risk:
    """Return the share of the rises that reach `size`, with Clopper and Pearson's interval."""
    from scipy.special import betaincinv

    miss = _miss(confidence)
    crashes = (rises >= size * (1 - _ROUNDING)).sum(axis=-1)
    others = rises.shape[-1] - crashes
    low = np.nan_to_num(betaincinv(crashes, others + 1, miss), nan=0.0)  # NaN if none crashes
    high = np.nan_to_num(betaincinv(crashes + 1, others, 1 - miss), nan=1.0)  # or if all do
    return Risk(crashes / rises.shape[-1], low, high)
