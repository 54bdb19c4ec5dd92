"""Algorithms 1 and 2 of arXiv:1805.11678 in plain NumPy: enough to run all its experiments.

A system has N particles. Each has a position Y, and a weight p, which is its chance of not having
defaulted. The loss L is the share that has. An algorithm is a function that takes these three over
one time step. `euler_step` and `bridge_step` are the paper's two, and you can write your own.

`simulate`, `simulate_nested` and `ensemble` repeat a step. They stand in for the library's
functions of the same names, and draw the same random numbers. So their results differ only by
rounding, for which the library's single precision is to blame.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hitfield.core.mesh import as_mesh, as_meshes, locate, nest
from hitfield.core.model import Model, dynamics_of
from hitfield.core.results import Run, Survivors
from hitfield.diagnostics.coverage import choose_scheme, features_of
from hitfield.engine.noise import common_path, normals
from hitfield.replicates.result import Ensemble
from hitfield.support import checks
from hitfield.support.arrays import Floats
from hitfield.support.machine import check_memory
from hitfield.support.seeds import check_seed, child_seeds, key_from

State = tuple[Floats, Floats, float]  # Y, p and L
Step = Callable[[Floats, Floats, float, Floats, float, float], State]


def euler_step(Y: Floats, p: Floats, L: float, dW: Floats, h: float, alpha: float) -> State:
    """Take a step of Algorithm 1: a particle defaults when it is seen at or below zero.

    Args:
        Y: The position of each particle at the start of the step.
        p: The weight of each, which starts at 1.
        L: The loss so far.
        dW: The Brownian increment of each particle over the step, which has the variance h.
        h: The length of the step.
        alpha: The strength of the feedback.

    Returns:
        Y, p and L at the end of the step.

    Example:
        >>> import numpy as np
        >>> from hitfield import plain
        >>> Y, p, dW = np.array([-1.0, 2.0]), np.ones(2), np.zeros(2)
        >>> Y, p, L = plain.euler_step(Y, p, 0.0, dW, h=1.0, alpha=0.5)
        >>> print(Y, p, L)
        [-1.25  1.75] [0. 1.] 0.5
    """
    p = p * (Y > 0)  # before the move: the paper counts a default one step after it is seen
    new_L = float(np.mean(1 - p))
    return Y + dW - alpha * (new_L - L), p, new_L


def bridge_step(Y: Floats, p: Floats, L: float, dW: Floats, h: float, alpha: float) -> State:
    """Take a step of Algorithm 2: a weight falls by the chance of touching zero within the step.

    Args:
        Y: As for `euler_step`, like all the other arguments.

    Returns:
        Y, p and L at the end of the step.

    Example:
        >>> import numpy as np
        >>> from hitfield import plain
        >>> Y, p, L = plain.bridge_step(np.ones(1), np.ones(1), 0.0, np.zeros(1), h=1.0, alpha=0.0)
        >>> print(f"{L:.4f}")
        0.1353
    """
    Y_before_shift = Y + dW
    crossing = np.exp(-2 * np.maximum(Y, 0) * np.maximum(Y_before_shift, 0) / h)
    p = p * (1 - crossing)
    new_L = float(np.mean(1 - p))
    return Y_before_shift - alpha * (new_L - L), p, new_L


_STEPS: dict[str, Step] = {"euler": euler_step, "bridge": bridge_step}
_ROUNDING = 1e-6  # of a weight or a loss, which a step may compute in single precision


def _increments(seed: int, N: int, t: Floats, finest: Floats) -> Iterator[Floats]:
    """Yield dW for each step of the mesh t, as a sum over the steps of the finest mesh within it.

    A normal depends only on the seed, the particle and the number of the fine step. So every mesh
    sees the same Brownian paths, and none has to be stored.
    """
    deviations = np.sqrt(np.diff(finest))
    for first, last in pairwise(locate(finest, t, "meshes")):
        dW = np.zeros(N)
        for i in range(first, last):
            dW += deviations[i] * normals(seed, N, i)
        yield dW


def _run(
    model: Model, t: Floats, finest: Floats, N: int, step: Step, seed: int, snapshots: ArrayLike
) -> Run:
    """Take one system of N particles from the first time of the mesh t to the last."""
    wanted = locate(t, np.ravel(snapshots), "snapshots").tolist() if np.size(snapshots) else []
    Y, p, L = model.law.draw(seed, N), np.ones(N), np.zeros(len(t))
    survivors = {0: _survivors(t[0], Y, p)} if 0 in wanted else {}

    for i, dW in enumerate(_increments(seed, N, t, finest), start=1):
        h = t[i] - t[i - 1]
        state = step(Y, p.copy(), L[i - 1], dW, h, model.alpha)  # a step may change p in place
        Y, p, L[i] = _checked(state, last_p=p)
        if i in wanted:
            survivors[i] = _survivors(t[i], Y, p)

    name = getattr(step, "__name__", "own").removesuffix("_step")
    kept = tuple(survivors[i] for i in wanted)
    return Run(t, L, N, name, seed, cost=N * (len(t) - 1), snapshots=kept)._of(model)


def _checked(state: State, last_p: Floats) -> State:
    """Refuse what a step has returned if it is no state, and warn if it is an impossible one."""
    parts = [np.asarray(each, float) for each in state] if isinstance(state, tuple | list) else []
    if [part.shape for part in parts] != [last_p.shape, last_p.shape, ()]:
        raise ValueError("scheme must return Y, p, L: two arrays with N values each, and a number")
    Y, p, L = parts
    if np.isnan(Y).any() or not np.isfinite(L):
        raise ValueError("scheme returned NaN in Y, or a loss L that is not a finite number")
    if not 0 <= p.min() <= p.max() <= 1:
        checks.warn(
            "scheme returned weights p outside [0, 1]; it must return Y, p, L in that order"
        )
    elif (p > last_p + _ROUNDING).any():
        checks.warn("scheme raised a weight, so a default was undone; multiply the old p")
    elif not p.mean() - _ROUNDING <= 1 - L <= last_p.mean() + _ROUNDING:
        checks.warn("scheme returned a loss L that does not match its weights; L is mean(1 - p)")
    return Y, p, float(L)


def _step_of(scheme: str | Step) -> Step:
    """Return the step that has this name, or a user's own if it has the right arguments."""
    if not callable(scheme):
        return _STEPS[checks.choice("scheme", scheme, _STEPS)]
    if not checks.takes_in_order(scheme, ["Y", "p", "L", "dW", "h", "alpha"]):
        raise TypeError("scheme must be a function of (Y, p, L, dW, h, alpha), in that order")
    return scheme


def _check_model(model: Model, N: int) -> None:
    """Refuse whatever goes beyond the paper's model, such as a drift or a delay."""
    dynamics = dynamics_of(model)
    beyond = ["Groups"] if model._names else features_of(dynamics)
    if beyond:
        raise ValueError(f"plain does not cover {beyond[0]}; use hitfield's own simulate")
    dynamics.sizes(N)  # which refuses an N that does not suit a list of banks


def _survivors(time: float, Y: Floats, p: Floats) -> Survivors:
    alive = (Y > 0) & (p > 0)
    return Survivors(float(time), Y[alive], p[alive])


def simulate_nested(
    model: Model,
    meshes: Sequence[ArrayLike],
    particles: float,
    scheme: str | Step = "bridge",
    seed: int | None = None,
    *,
    snapshots: ArrayLike = (),
) -> list[Run]:
    """Simulate one system on each of several nested meshes, all on the same Brownian paths.

    Args:
        model: The paper's model: an alpha and an initial law, and nothing else.
        meshes: Each must lie within the next finer one, as n, 2n and 4n steps do. None is checked
            for being too coarse.
        particles: Their number N.
        scheme: "euler", "bridge", or a function with the arguments and results of `euler_step`.
        seed: Fixes the random numbers. None draws a seed and records it on the result.
        snapshots: Mesh times at which to keep the survivors' positions and weights.

    Returns:
        One run for each mesh, in the order given.

    Example:
        >>> import hitfield as hf
        >>> from hitfield import plain
        >>> meshes = [hf.uniform_mesh(1, n) for n in (10, 100)]
        >>> coarse, fine = plain.simulate_nested(hf.Model(0.5, 1.0), meshes, 1e5, seed=1)
        >>> print(f"{fine.loss[-1] - coarse.loss[-1]:.2f}")
        0.01
    """
    N, seed = checks.particles(particles), check_seed(seed)
    _check_model(model, N)
    step, meshes = _step_of(scheme), list(meshes)
    given = as_meshes(meshes)
    check_memory(8 * N * (9 + 2 * len(given) * np.size(snapshots)), "particles")  # in doubles

    finest, *coarser = sorted(given, key=len, reverse=True)
    nest([finest, *coarser])  # which refuses meshes that are not nested
    if not callable(scheme):  # warn if `adaptive_mesh` chose the mesh for a scheme of higher order
        choose_scheme(scheme, max(meshes, key=np.size), [])
    return [_run(model, t, finest, N, step, seed, snapshots) for t in given]


def simulate(
    model: Model,
    mesh: ArrayLike,
    particles: float,
    scheme: str | Step = "bridge",
    seed: int | None = None,
    *,
    snapshots: ArrayLike = (),
) -> Run:
    """Simulate one system of particles.

    Args:
        mesh: Increasing times from 0. The other arguments are those of `simulate_nested`.

    Returns:
        The run, with the loss at each time of the mesh.

    Example:
        >>> import hitfield as hf
        >>> from hitfield import plain
        >>> run = plain.simulate(hf.Model(0.5, 1.0), hf.uniform_mesh(1, 100), 1e5, seed=1)
        >>> print(f"{run.loss[-1]:.2f}")
        0.38
    """
    return simulate_nested(model, [mesh], particles, scheme, seed, snapshots=snapshots)[0]


def ensemble(
    model: Model,
    mesh: ArrayLike,
    replicates: int,
    particles: float,
    scheme: str | Step = "bridge",
    seed: int | None = None,
) -> Ensemble:
    """Simulate several independent systems, whose spread shows the noise of one.

    Args:
        replicates: The number of systems. The other arguments are those of `simulate`.

    Returns:
        Their losses, with a row for each system.

    Example:
        >>> import hitfield as hf
        >>> from hitfield import plain
        >>> runs = plain.ensemble(hf.Model(0.5, 1.0), hf.uniform_mesh(1, 20), 10, 10_000, seed=1)
        >>> print(f"{runs.mean[-1]:.2f}")
        0.38
    """
    seed = check_seed(seed)
    seeds = child_seeds(seed, checks.count("replicates", replicates))
    runs = [simulate(model, mesh, particles, scheme, each) for each in seeds]
    losses = np.array([run.loss for run in runs])
    return Ensemble(runs[0].t, losses, seed, seeds, scheme=runs[0].scheme)._of(model)


# No figure uses what follows. These functions take whole paths that are held in memory, as the
# paper's pseudocode does, and the tests hold both engines to them. `implicit` is not in the paper.


def paths(model: Model, t: Floats, particles: float, seed: int) -> tuple[Floats, Floats]:
    """Return the random numbers of a run as whole paths, which only a small system has room for.

    Args:
        model: It gives the initial law and the correlation.
        t: The mesh.
        particles: Their number.
        seed: As for `simulate`.

    Returns:
        The starting points Y0[k], and the Brownian paths W[i, k] of particle k at time t[i].

    Example:
        >>> import hitfield as hf
        >>> from hitfield import plain
        >>> Y0, W = plain.paths(hf.Model(0.5, 1.0), hf.uniform_mesh(1, 20), particles=3, seed=1)
        >>> Y0.shape, W.shape
        ((3,), (21, 3))
    """
    N = checks.particles(particles)
    dW = [np.sqrt(h) * normals(seed, N, i).astype(float) for i, h in enumerate(np.diff(t))]
    own = np.cumsum([np.zeros(N), *dW], axis=0)
    B = common_path(key_from(seed), as_mesh(t))
    c = model.correlation
    return model.law.draw(seed, N), np.sqrt(1 - c) * own + np.sqrt(c) * B[:, None]


def algorithm_1(alpha: float, Y0: Floats, W: Floats) -> Floats:
    """Estimate L at t_i by the fraction of paths that were at or below zero at some t_j, j < i.

    Args:
        alpha: The strength of the feedback.
        Y0: The starting point of each particle.
        W: The Brownian paths, with a row for each time and a column for each particle.

    Returns:
        The loss at each time.

    Example:
        >>> import hitfield as hf
        >>> from hitfield import plain
        >>> t = hf.uniform_mesh(1, 20)
        >>> Y0, W = plain.paths(hf.Model(0.5, 1.0), t, particles=10_000, seed=1)
        >>> print(f"{plain.algorithm_1(0.5, Y0, W)[-1]:.2f}")
        0.28
    """
    L, Y = np.zeros(len(W)), np.empty_like(W)
    Y[0] = Y0
    for i in range(1, len(W)):
        L[i] = np.mean(Y[:i].min(axis=0) <= 0)
        Y[i] = Y0 + W[i] - alpha * L[i]
    return L


def algorithm_2(alpha: float, Y0: Floats, W: Floats, t: Floats) -> Floats:
    """Estimate L at t_i by the mean of 1 - p, where p is a path's chance of staying positive.

    Args:
        alpha: The strength of the feedback.
        Y0: The starting point of each particle.
        W: The Brownian paths, with a row for each time and a column for each particle.
        t: The mesh.

    Returns:
        The loss at each time.

    Example:
        >>> import hitfield as hf
        >>> from hitfield import plain
        >>> t = hf.uniform_mesh(1, 20)
        >>> Y0, W = plain.paths(hf.Model(0.5, 1.0), t, particles=10_000, seed=1)
        >>> print(f"{plain.algorithm_2(0.5, Y0, W, t)[-1]:.2f}")
        0.37
    """
    L, Y, p = np.zeros(len(W)), np.empty_like(W), np.ones(len(Y0))
    Y[0] = Y0
    for i in range(1, len(W)):
        h = t[i] - t[i - 1]
        Y_before_shift = Y0 + W[i] - alpha * L[i - 1]
        p *= 1 - np.exp(-2 * np.maximum(Y[i - 1], 0) * np.maximum(Y_before_shift, 0) / h)
        L[i] = np.mean(1 - p)
        Y[i] = Y0 + W[i] - alpha * L[i]
    return L


def implicit(alpha: float, Y0: Floats, W: Floats, t: Floats) -> Floats:
    """As Algorithm 2, but the barrier rises over each step by the least m that is its own push.

    Args:
        alpha: The strength of the feedback.
        Y0: The starting point of each particle.
        W: The Brownian paths, with a row for each time and a column for each particle.
        t: The mesh.

    Returns:
        The loss at each time.

    Example:
        >>> import hitfield as hf
        >>> from hitfield import plain
        >>> t = hf.uniform_mesh(1, 20)
        >>> Y0, W = plain.paths(hf.Model(0.5, 1.0), t, particles=10_000, seed=1)
        >>> print(f"{plain.implicit(0.5, Y0, W, t)[-1]:.2f}")
        0.37
    """
    L, Y, p = np.zeros(len(W)), Y0, np.ones(len(Y0))
    for i in range(1, len(W)):
        h = t[i] - t[i - 1]
        Y_before_shift = Y0 + W[i] - alpha * L[i - 1]
        m, last_m = 0.0, -np.inf
        while m > last_m + 1e-13 * np.sqrt(h):  # from 0, m rises to the least solution
            crossing = np.exp(-2 * np.maximum(Y, 0) * np.maximum(Y_before_shift - m, 0) / h)
            L[i] = np.mean(1 - p * (1 - crossing))
            last_m = m
            m = alpha * (L[i] - L[i - 1])
        Y = Y_before_shift - m
        p = p * (1 - crossing)
    return L
