"""Time meshes."""

from collections.abc import Sequence, Sized
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hitfield.support import checks, portable
from hitfield.support.arrays import Floats

MAX_STEPS = 10_000_000
ROUNDING = 1e-12  # relative; times that are closer than this are one time


class MeshWarning(RuntimeWarning):
    """The mesh is far too coarse: the result at T is wrong by 0.05, or by a quarter of itself.

    `adaptive_mesh` chooses a better one. If the mesh is coarse on purpose, silence the warning, or
    pass `check_mesh=False`.

    Example:
        >>> import warnings
        >>> import hitfield as hf
        >>> with warnings.catch_warnings(action="ignore", category=hf.MeshWarning):
        ...     run = hf.simulate(hf.Model(2, 1.0), hf.uniform_mesh(0.5, 2), particles=1000)
    """


class AdaptedMesh(np.ndarray):
    """An array of times that remembers the name of the `scheme` that it was chosen for.

    So do its slices, copies and pickles. What is computed from it is a plain array.
    """

    scheme = "bridge"

    @classmethod
    def of(cls, t: Floats, scheme: str) -> "AdaptedMesh":
        """Return the times t, marked as chosen for a scheme."""
        mesh = t.view(cls)
        mesh.scheme = scheme
        return mesh

    def __array_finalize__(self, source: Any) -> None:
        self.scheme = getattr(source, "scheme", self.scheme)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array

    def __reduce__(self) -> tuple[Any, ...]:
        return AdaptedMesh.of, (np.asarray(self), self.scheme)


def like(mesh: Any, t: Floats) -> Floats:
    """Return a mesh's checked times t for a result, with any scheme that the mesh remembers."""
    return AdaptedMesh.of(t, mesh.scheme) if isinstance(mesh, AdaptedMesh) else t


def uniform_mesh(T: float, n: float) -> Floats:
    """Return a mesh of equal steps.

    Args:
        T: The last time.
        n: The number of steps.

    Returns:
        The n + 1 times t_i = T i / n.

    Example:
        >>> import hitfield as hf
        >>> hf.uniform_mesh(2, 4)
        array([0. , 0.5, 1. , 1.5, 2. ])
    """
    return graded_mesh(T, n, beta=1.0)


def graded_mesh(T: float, n: float, beta: float) -> Floats:
    """Return a mesh whose steps are shorter near 0, where the loss often rises fastest.

    If the initial density is at most B x^beta, Algorithm 2 has order 1 on this mesh (Corollary 1
    of arXiv:1805.11678).

    Args:
        T: The last time.
        n: The number of steps.
        beta: In [0, 1]. The value 1 gives the uniform mesh, and 0 suits any bounded density.

    Returns:
        The n + 1 times t_i = T (i / n)^(2 / (1 + beta)).

    Example:
        >>> import hitfield as hf
        >>> hf.graded_mesh(16, 4, beta=0)
        array([ 0.,  1.,  4.,  9., 16.])
    """
    T = checks.real("T", T, above=0)
    steps = checks.count("n, the number of steps of the mesh,", n, most=MAX_STEPS)
    beta = checks.real("beta", beta)
    if not 0 <= beta <= 1:
        raise ValueError(f"beta must lie in [0, 1], not {beta}; use 1 for any smoother density")
    return T * portable.apply(np.power, np.arange(steps + 1) / steps, 2 / (1 + beta))


def as_mesh(mesh: Any, name: str = "mesh") -> Floats:
    """Check a mesh and return it as a new array."""
    if (steps := length_hint(mesh) - 1) > MAX_STEPS:
        raise ValueError(f"{name} must have at most {MAX_STEPS:,} steps, not {steps:,}")
    if isinstance(mesh, int | np.integer):
        raise ValueError(f"{name} must be one-dimensional; try uniform_mesh(T, {mesh})")
    t = checks.array(name, mesh)
    if len(t) < 2 or t[0] != 0:
        raise ValueError(f"{name} must start at 0 and have at least one step; see uniform_mesh")
    if (flat := np.flatnonzero(t[1:] <= t[:-1])).size:
        i = flat[0]
        raise ValueError(
            f"{name} must be strictly increasing, but at index {i + 1}, {t[i + 1]:g} follows "
            f"{t[i]:g}"
        )
    return t


def as_meshes(meshes: list[Any]) -> list[Floats]:
    """Check a list of meshes, and return each as a new array."""
    if not meshes:
        raise ValueError("meshes is empty; give at least one mesh")
    if isinstance(meshes[0], float | np.floating):
        raise ValueError("meshes must be a list of meshes, not of times; for one, use simulate")
    return [as_mesh(mesh) for mesh in meshes]


def _rounding_of(times: Any) -> float:
    return 2e-7 if getattr(times, "dtype", None) == np.float32 else ROUNDING


def times_within(times: Any, T: float, rounding: float = 0.0) -> Floats:
    """Check the argument `times`, and return those in (0, T), in order.

    Times that differ by rounding alone, from each other or from T, count as the last of them.
    """
    if isinstance(times, Sized) and len(times) == 0:
        return np.empty(0)
    named = checks.array("times", [times] if checks.is_number(times) else times)
    named = np.sort(named[(named > 0) & (named < T)])
    return named[np.diff(named, append=T) > max(rounding, _rounding_of(times)) * named]


def locate(t: Floats, times: Any, name: str) -> NDArray[np.intp]:
    """Return the index in the mesh `t` of each time, up to the rounding of its own precision."""
    rounding = _rounding_of(times)
    times = checks.array(name, times)
    right = np.clip(np.searchsorted(t, times), 1, len(t) - 1)
    nearest = np.where(t[right] - times < times - t[right - 1], right, right - 1)
    off = np.flatnonzero(np.abs(t[nearest] - times) > rounding * np.abs(times))
    if off.size:
        time, near = float(times[off[0]]), float(t[nearest[off[0]]])
        raise ValueError(f"{name}: {time!r} is not a time of the mesh; the nearest is {near!r}")
    return nearest


def nest(meshes: Sequence[Floats]) -> NDArray[np.bool_]:
    """Mark the times of the first mesh that each mesh has; each must lie within the one before."""
    finest = meshes[0]
    on_mesh = np.zeros((len(meshes), len(finest)), bool)
    on_mesh[0] = True
    for level, mesh in enumerate(meshes[1:], 1):
        on_mesh[level, locate(finest, mesh, "meshes must be nested")] = True
        if (on_mesh[level] & ~on_mesh[level - 1]).any() or on_mesh[level].sum() != len(mesh):
            raise ValueError("meshes must be nested: each within the next finer, as n, 2n, 4n are")
        if not on_mesh[level, -1]:
            raise ValueError("meshes must all end at the same time")
    return on_mesh
