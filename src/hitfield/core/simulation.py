"""Simulate the particle system: the entry points for all schemes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hitfield.core.mesh import as_mesh, as_meshes, like, nest
from hitfield.core.model import dynamics_of
from hitfield.core.results import Run, SpikeRun
from hitfield.diagnostics import coarse
from hitfield.diagnostics.coverage import BRIDGES, choose_scheme, method_of, require
from hitfield.diagnostics.limits import check_counts, check_engine
from hitfield.diagnostics.scenario import check_scenarios
from hitfield.engine.recording import Recording
from hitfield.engine.system import System
from hitfield.schemes import EXACT, STEPPING_SCHEMES, scheme_named
from hitfield.support import checks
from hitfield.support.frozen import BaseModel, RunType
from hitfield.support.machine import check_threads
from hitfield.support.progress import progress_bar
from hitfield.support.seeds import check_seed


def simulate(
    model: BaseModel[RunType],
    mesh: ArrayLike,
    particles: float,
    scheme: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    *,
    snapshots: ArrayLike = (),
    raster: int = 0,
    common: ArrayLike | None = None,
    progress: bool | None = None,
    check_mesh: bool = True,
) -> RunType:
    """Simulate one system of particles.

    Args:
        model: A `Model`, `Neurons` or `Groups`.
        mesh: Increasing times from 0. `adaptive_mesh` chooses them for a given accuracy.
        particles: Their number N; a whole float such as 2e5 will do.
        scheme: How a step is taken. "euler" is Algorithm 1 of arXiv:1805.11678, which looks for
            defaults at the mesh times only. It counts each one step late, so its loss after the
            first step is 0. "bridge" is Algorithm 2, which also weights each particle by the
            chance that it stayed positive in between. "implicit" adds that the feedback acts
            during the step, so it needs far fewer steps, and takes a jump in one. "exact" has no
            time step, and only reports on the mesh. None takes the scheme that `adaptive_mesh`
            chose the mesh for, and "bridge" on any other mesh.
        seed: Fixes every bit of the result, whatever the threads and the width of the processor's
            vectors. None draws a seed and records it on the result.
        threads: At most this many; None uses every core, or HITFIELD_THREADS if that is set.
        snapshots: Mesh times at which to keep the survivors' positions and weights.
        raster: For `Neurons`, record each spike of this many neurons, in each group.
        common: For a model with a correlation, a scenario: the standard Brownian path B at the
            mesh times, such as another run's `common`. None draws it from the seed.
        progress: Whether to show a bar; None shows one when the run proves long.
        check_mesh: False skips the check for a mesh that is far too coarse.

    Returns:
        A `Run` for a `Model`, a `SpikeRun` for `Neurons`. If the mesh is far too coarse, it comes
        with a `MeshWarning`. Under "euler", only coefficient functions are checked for that.

    Example:
        >>> import hitfield as hf
        >>> model = hf.Model(alpha=0.5, initial=1.0)
        >>> run = hf.simulate(model, hf.uniform_mesh(1, 100), particles=1e5, seed=1)
        >>> print(f"{run.loss[-1]:.2f}")
        0.38
    """
    if scheme is None or scheme_named(scheme) != EXACT:
        options: dict[str, Any] = {"snapshots": snapshots, "raster": raster, "common": common}
        options |= {"progress": progress, "check_mesh": check_mesh}
        return simulate_nested(model, [mesh], particles, scheme, seed, threads, **options)[0]

    from hitfield.montecarlo.exact import simulate_exactly  # loaded on first use

    dynamics = dynamics_of(model)
    require(method_of(EXACT), dynamics)
    if np.size(snapshots) or raster:
        raise ValueError("scheme='exact' keeps no snapshots or raster; use scheme='bridge'")
    check_threads(threads)
    t = as_mesh(mesh)
    check_scenarios([dynamics], t, common)
    (size,) = dynamics.sizes(checks.particles(particles))
    return model._gathered([simulate_exactly(dynamics, t, size, check_seed(seed), progress)])


def simulate_nested(
    model: BaseModel[RunType],
    meshes: Sequence[ArrayLike],
    particles: float,
    scheme: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    *,
    coupling: str = "paths",
    snapshots: ArrayLike = (),
    raster: int = 0,
    common: ArrayLike | None = None,
    progress: bool | None = None,
    check_mesh: bool = True,
) -> list[RunType]:
    """Simulate one system on each of several nested meshes, all on the same Brownian paths.

    The difference between two meshes is then their time-step error, with little noise.

    Args:
        model: As for `simulate`, like all the arguments that are not listed here.
        meshes: In any order. Each must lie within the next finer one, as n, 2n and 4n steps do.
        coupling: With "paths", each mesh runs the scheme as the paper defines it. With "bridges",
            every mesh weights its particles as the finest does, and only updates the loss at its
            own times. With many particles the results are the same, but their differences are far
            less noisy.
        common: The common path at the times of the finest mesh.

    Returns:
        One run for each mesh, in the order given. The finest is the run of `simulate`, and only
        that one can issue a `MeshWarning`.

    Example:
        >>> import hitfield as hf
        >>> meshes = [hf.uniform_mesh(1, n) for n in (10, 100)]
        >>> coarse, fine = hf.simulate_nested(hf.Model(0.5, 1.0), meshes, 1e5, seed=1)
        >>> print(f"{fine.loss[-1] - coarse.loss[-1]:.2f}")
        0.01
    """
    if scheme is not None:
        scheme_named(scheme, STEPPING_SCHEMES)
    dynamics, meshes = dynamics_of(model), list(meshes)
    given = as_meshes(meshes)
    # The engine takes the meshes from the finest to the coarsest, and calls them levels.
    order = sorted(range(len(given)), key=lambda k: -len(given[k]))
    levels = [given[k] for k in order]

    shares_bridges = checks.choice("coupling", coupling, ("paths", "bridges")) == "bridges"
    if scheme is None and shares_bridges:
        scheme = "bridge"
    rule = choose_scheme(
        scheme, meshes[order[0]], [dynamics], checks.flag("check_mesh", check_mesh)
    )
    require(BRIDGES if shares_bridges else method_of(rule), dynamics)
    if shares_bridges and rule.name != "bridge":
        raise ValueError("coupling='bridges' needs scheme='bridge'; use coupling='paths'")
    size, seed = checks.particles(particles), check_seed(seed)

    t = levels[0]
    on_mesh = nest(levels)
    recording = Recording(dynamics, levels, size, snapshots, raster)
    times = np.zeros(on_mesh.shape)
    times[on_mesh] = np.concatenate(levels)  # each mesh's own, to the last bit

    with progress_bar(len(t) - 1, "step", progress) as report:
        system = System(
            dynamics,
            t,
            on_mesh,
            particles=size,
            scheme=rule,
            seed=seed,
            threads=check_threads(threads),
            fine_steps=shares_bridges,
            times=times,
            common=check_scenarios([dynamics], t, common),
            raster=recording.neurons,
        )
        check_engine(dynamics, t)
        recording.run(system, report)
    check_counts(dynamics, system.loss, size)
    if check_mesh:
        coarse.check_mesh(dynamics, t, rule, system.loss[:, 0], size)

    def result(g: int, level: int) -> Run | SpikeRun:
        mesh, loss = levels[level], system.loss[g, level, on_mesh[level]]
        cost = system.sizes[g] * (len(t if shares_bridges else mesh) - 1)
        shared = (like(meshes[order[level]], mesh), loss, system.sizes[g], rule.name, seed, cost)
        if dynamics.neurons:
            return SpikeRun(*shared, recording.raster(g, level))
        path = None if system.common is None else system.common[on_mesh[level]]
        snapshots = tuple(each._of(model) for each in recording.snapshots(g, level))
        return Run(*shared, snapshots, common=path)

    def joined(level: int) -> RunType:
        return model._gathered([result(g, level) for g in range(len(dynamics.groups))])

    return [joined(order.index(k)) for k in range(len(given))]  # back in the order given
