"""A model's drift and volatility, as functions of the time and the distance y from the barrier."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hitfield.functions import meaning
from hitfield.functions.clock import ignores_time
from hitfield.model import Model, Neurons
from hitfield.support.arrays import Floats


class Coefficients:
    """Each method but `vary` returns the drift away from the barrier, stacked on the volatility."""

    def __init__(self, model: Model | Neurons, T: float) -> None:
        self._terms = (model.drift, model.volatility)
        self._neurons = model if isinstance(model, Neurons) else None
        self._latest = math.nextafter(T, 0)  # as for particles, T itself is never asked for

    def __call__(self, t: float, y: Floats) -> Floats:
        """Return the coefficients where particles go, and refuse any that are not valid."""
        return self._checked(meaning.evaluate, t, y)

    def glance(self, t: float, y: Floats) -> Floats:
        """Return the same more cheaply, for a search."""
        return self._checked(meaning.glance, t, y)

    def probe(self, t: float, y: Floats) -> Floats:
        """Return the coefficients where particles may never go, with NaN where they fail."""
        values = self._values(meaning.probe, t, y)
        return np.where(_are_valid(values), values, np.nan)

    def vary(self, times: ArrayLike, y: Floats) -> bool:
        """Say whether the values at y differ, in any bit, between these times."""
        if self._neurons and not self._neurons.drift_takes_time:
            return False
        y = self._position(y)
        first, *others = np.minimum(times, self._latest).tolist()
        for function in filter(callable, self._terms):
            if ignores_time(function, first, y):
                continue
            try:
                values = meaning.glance(function, first, y).tobytes()
                if any(meaning.glance(function, t, y).tobytes() != values for t in others):
                    return True
            except Exception:  # the caller goes on to each time in turn, and meets it again
                return True
        return False

    def _checked(self, evaluate: Callable[..., Floats], t: float, y: Floats) -> Floats:
        values = self._values(evaluate, t, y)
        valid = _are_valid(values)
        if not valid.all():
            raise ValueError(
                f"drift or volatility failed near t = {t:.4g}, at "
                f"{self._position(y[~valid][0]):.4g}: both must be finite and volatility at least "
                "0 wherever a particle can get"
            )
        return values

    def _position(self, y: Floats) -> Floats:
        return self._neurons.threshold - y if self._neurons else y

    def _values(self, evaluate: Callable[..., Floats], t: float, y: Floats) -> Floats:
        t = min(t, self._latest)
        position = self._position(y.ravel())
        arguments = self._neurons.drift_arguments(t, position) if self._neurons else (t, position)
        values = np.empty((2, y.size))
        try:
            for row, term in zip(values, self._terms, strict=True):
                row[:] = evaluate(term, *arguments) if callable(term) else term
        except Exception as error:
            raise ValueError(
                f"drift or volatility failed near t = {t:.4g}: {type(error).__name__}: {error}"
            ) from error
        if self._neurons:
            values[0] = -values[0]
        return values.reshape(2, *y.shape)


def _are_valid(values: Floats) -> NDArray[np.bool_]:
    return np.isfinite(values).all(axis=0) & (values[1] >= 0)
