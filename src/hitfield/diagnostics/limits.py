"""Warn, before a run, of a model that meets a limit of the engine."""

from typing import Any

import numpy as np

from hitfield.core.model import Model, Neurons
from hitfield.engine.frame import frame_of
from hitfield.support.arrays import Floats
from hitfield.support.checks import warn

_SINGLE_PRECISION = 2.0**-22  # twice the relative spacing of the particles' positions
_MOST_SPIKES = 2.0**20  # of a neuron in a step; the engine counts up to 16 times as many


def check_engine(model: Model | Neurons, t: Floats) -> None:
    """Warn if a function will run slowly, or if single precision will lose something."""
    frame = frame_of(model, t)
    drift: Any = model.drift
    if callable(model.drift) or callable(model.volatility):
        from hitfield.functions.callbacks import Coefficient  # loaded on first use
        from hitfield.functions.meaning import probe

        for name in ("drift", "volatility"):
            term = getattr(model, name)
            obstacle = callable(term) and Coefficient(term, frame, t).obstacle
            if obstacle:
                warn(
                    f"numba cannot compile the {name} function ({obstacle}), so it runs in Python, "
                    "which is slower; use only arithmetic, math and numpy for full speed"
                )
        drift = probe(drift, *frame.arguments(0.0, np.full(1, frame.unit)))[0]

    if not callable(model.volatility):
        journey = -frame.kind.DIRECTION * drift * t[-1]  # towards the barrier
        noise = model.volatility * np.sqrt(t[-1] / len(t))
        if noise < journey * _SINGLE_PRECISION < np.inf:
            warn(
                "the noise of one step is lost to rounding beside the distance that the drift "
                "covers, since particles have single precision; use fewer steps, or solve"
            )

    if isinstance(model, Neurons):
        h = np.diff(t).max()
        if model.volatility * np.sqrt(h) + max(drift, 0) * h > _MOST_SPIKES * model.gap:
            warn(
                "a neuron may fire more often in one step than single precision can count; check "
                "the units of threshold and reset, or use shorter steps"
            )
