"""The kind of particle and the unit of length in which the engine runs a model."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from hitfield.core.model import Model, Neurons
from hitfield.engine import banks, neurons
from hitfield.support.arrays import Floats


class Frame(NamedTuple):
    """How the engine sees a model."""

    kind: ModuleType  # of particle: `banks` or `neurons`
    unit: float  # of length: the gap of a reset, or the noise over [0, T]
    arguments: Callable[[float, Any], tuple[Any, ...]]  # of its functions, at a time and a distance


def frame_of(model: Model | Neurons, t: Floats) -> Frame:
    """Return the frame of a model on a mesh."""
    if isinstance(model, Neurons):
        return Frame(neurons, model.gap, neurons.arguments_of(model))
    return Frame(banks, _typical_noise(model, t), banks.arguments_of(model))


def _typical_noise(model: Model, t: Floats) -> float:
    if not callable(model.volatility):
        return model.noise_over(float(t[-1]))

    from hitfield.functions.meaning import probe  # loaded on first use

    starts = model.law.sample(0, 0, 32)
    starts = starts[starts > 0]
    halfway = float(t[(len(t) - 1) // 2])
    typical = probe(model.volatility, halfway, starts) if starts.size else starts
    typical = typical[np.isfinite(typical) & (typical > 0)]
    noise = float(np.median(typical)) * math.sqrt(t[-1]) if typical.size else 1.0
    return 2.0 ** round(math.log2(noise))  # a power of two changes no bit
