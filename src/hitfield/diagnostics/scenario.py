"""The check of a common path that the user gives."""

from typing import Any

import numpy as np

from hitfield.core.model import Model, Neurons
from hitfield.support import checks
from hitfield.support.arrays import Floats

_WILDEST = 1e4  # standard deviations of B(T); that far out, a position is rounded by 1e-3 of one


def check_scenario(
    model: Model | Neurons, t: Floats, common: Any, name: str = "common"
) -> Floats | None:
    """Return a copy of the path B at the times `t`, or None if none is given."""
    if common is None:
        return None
    if not model.correlation:
        raise ValueError(
            "common would have no effect on this model; use a Model with a correlation"
        )
    path = checks.array(name, common)
    if len(path) != len(t):
        raise ValueError(
            f"{name} must have a value for each of the {len(t)} times of the (finest) mesh, not "
            f"{len(path)}; np.interp puts a path on a mesh"
        )
    if path[0] != 0:
        raise ValueError(f"{name} must start at 0, not {path[0]:g}; give B, not its increments")
    if np.abs(path).max() > _WILDEST * np.sqrt(t[-1]):
        raise ValueError(
            f"{name} reaches {np.abs(path).max():g}, too far for single precision; give it in the "
            f"units of a standard Brownian motion, which moves by about {np.sqrt(t[-1]):.2g}"
        )
    return path
