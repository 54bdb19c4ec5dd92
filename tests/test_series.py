"""Many small systems run in one compiled loop, which must give the bits of `simulate`."""

import numpy as np
import pytest
from known import GAMMA, HOLDER, without_mesh_check
from scipy import stats

import hitfield as hf
from hitfield.engine.system import System

pytestmark = pytest.mark.slow

MESH = hf.graded_mesh(0.3, 7, 0)  # an odd number of steps leaves a spare normal behind
REPLICATES = 260
PATHS = np.cumsum(np.random.default_rng(0).normal(size=(REPLICATES, 8)) * (MESH > 0), axis=1) / 5
MODELS = [
    HOLDER,
    hf.Model(1.0, GAMMA, "log", drift=-0.5, volatility=0.7, correlation=0.5),
    hf.Model(0.6, [0.0, 0.1, 0.9]),
    hf.Model(0.3, stats.poisson(2)),
]


@pytest.fixture
def series(monkeypatch):
    """The lengths of the series that have run."""
    lengths, run = [], System.run_series

    def counted(system, keys, *others):
        lengths.append(len(keys))
        return run(system, keys, *others)

    monkeypatch.setattr(System, "run_series", counted)
    return lengths


@without_mesh_check
@pytest.mark.parametrize("scheme", ["bridge", "implicit"])
@pytest.mark.parametrize(("size", "paths"), [(1, None), (200, PATHS), (4500, None)])
def test_each_system_of_a_series_is_a_simulation(scheme, size, paths, series):
    runs = hf.ensemble(MODELS, MESH, REPLICATES, size, scheme, seed=3, common=paths)
    assert sum(series) >= 256 * len(MODELS)
    for model, losses in zip(MODELS, runs.loss, strict=True):
        for r in range(0, REPLICATES, 13):
            common = paths[r] if model.correlation and paths is not None else None
            run = hf.simulate(model, MESH, size, scheme, runs.seeds[r], common=common)
            np.testing.assert_array_equal(losses[r], run.loss)


@without_mesh_check
@pytest.mark.parametrize(("alpha", "in_series"), [(-0.5, True), (0.5, True), (3, False)])
def test_networks_run_in_series_unless_a_burst_may_never_end(alpha, in_series, series):
    network = hf.Neurons(alpha, stats.uniform(0, 2), 0.5, threshold=2, reset=1)
    runs = hf.ensemble(network, MESH, REPLICATES, 50, seed=3)
    assert bool(series) == in_series
    for r in range(0, REPLICATES, 13):
        run = hf.simulate(network, MESH, 50, seed=runs.seeds[r])
        np.testing.assert_array_equal(runs.loss[r], run.spikes)
