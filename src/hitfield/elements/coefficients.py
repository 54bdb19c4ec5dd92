"""A model's drift and volatility, as functions of the time and the distance y from the barrier."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hitfield.core.model import Model, Neurons
from hitfield.functions import meaning
from hitfield.functions.clock import ignores_time
from hitfield.support.arrays import Floats


class Coefficients:
    """The drift away from the barrier, and the volatility. At one time they come stacked."""

    def __init__(self, model: Model | Neurons, T: float) -> None:
        self._neurons = model if isinstance(model, Neurons) else None
        self._terms = (model.drift, model.volatility)
        self._take_time = not self._neurons or self._neurons.drift_takes_time
        self._latest = math.nextafter(T, 0)  # as for particles, T itself is never asked for
        self._use_time: set[int] = set()  # the ids of the functions that have been seen to

    def __call__(self, t: float, y: Floats) -> Floats:
        """Return the coefficients where particles go, and refuse any that are not valid."""
        values = self._values(meaning.evaluate, t, y)
        valid = _are_valid(values)
        if not valid.all():
            raise ValueError(
                f"drift or volatility failed near t = {t:.4g}, at "
                f"{self._position(y[~valid][0]):.4g}: both must be finite and volatility at least "
                "0 wherever a particle can get"
            )
        return values

    def glance(self, times: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the same at many times, without spot checks, each as [t, y].

        An axis has length 1 if the coefficient is known not to vary along it.
        """
        instants = np.minimum(times, self._latest).tolist()
        with suppress(Exception):
            drift, volatility = (self._over_time(term, instants, y) for term in self._terms)
            if np.isfinite(drift).all() and np.isfinite(volatility).all() and volatility.min() >= 0:
                return (-drift if self._neurons else drift), volatility
        # Something is amiss. Go through the times in turn, to say what and where.
        drift, volatility = np.stack([self(t, y) for t in instants], axis=1)
        return drift, volatility

    def probe(self, t: float, y: Floats) -> Floats:
        """Return the coefficients where particles may never go, with NaN where they fail."""
        values = self._values(meaning.probe, t, y)
        return np.where(_are_valid(values), values, np.nan)

    def are_steady(self, y: Floats) -> bool:
        """Say whether the values at y are sure to be the same at all times."""
        return all(self._is_steady(term, y) for term in self._terms)

    def vary(self, times: Floats, y: Floats) -> bool:
        """Say whether the values at y differ between these times, or fail at some."""
        if self.are_steady(y):
            return False
        try:
            return any((values != values[0]).any() for values in self.glance(times, y))
        except ValueError:  # if it is where particles go, it will be met again
            return True

    def _is_steady(self, term: Any, y: Floats) -> bool:
        if not (callable(term) and self._take_time):
            return True
        if id(term) not in self._use_time and not ignores_time(term, 0.0, self._position(y)):
            self._use_time.add(id(term))
        return id(term) not in self._use_time

    def _over_time(self, term: Any, times: list[float], y: Floats) -> Floats:
        if not callable(term):
            return np.full((1, 1), term)
        if self._is_steady(term, y):
            return meaning.glance(term, *self._arguments(0.0, y))[None]
        return meaning.glance_at_times(term, times, self._position(y))

    def _position(self, y: Floats) -> Floats:
        return self._neurons.threshold - y if self._neurons else y

    def _arguments(self, t: float, y: Floats) -> tuple[Any, ...]:
        position = self._position(y)
        return self._neurons.drift_arguments(t, position) if self._neurons else (t, position)

    def _values(self, evaluate: Callable[..., Floats], t: float, y: Floats) -> Floats:
        t = min(t, self._latest)
        arguments = self._arguments(t, y.ravel())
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
