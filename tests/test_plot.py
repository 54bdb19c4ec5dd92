"""Results draw themselves."""

import pickle
import sys

import numpy as np
import pytest
from known import CASES, HOLDER, coarse_on_purpose, python, solved
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hitfield as hf

MESH = hf.uniform_mesh(1, 100)


@pytest.fixture(autouse=True)
def _close_the_figures():
    yield
    pyplot.close("all")


def test_a_run_and_a_curve_share_the_axes_that_they_are_given():
    run, curve = hf.simulate(HOLDER, MESH, 100, seed=1), hf.limit(HOLDER, MESH)
    ax = run.plot()
    assert curve.plot(ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "loss")
    for line, result in zip(ax.lines, (run, curve), strict=True):
        assert_array_equal(line.get_data(), (result.t, result.loss))
    assert run.plot() is not ax


def test_a_solution_is_broken_at_its_jump_and_nowhere_else():
    truth = solved(*CASES["blowup"], 1e-6)
    (jump,), (curve, dotted) = truth.jumps, truth.plot().lines
    assert np.isnan(curve.get_ydata()).sum() == 1
    assert_allclose(dotted.get_xdata(), [jump.time] * 2)
    assert_allclose(dotted.get_ydata(), [jump.before, jump.before + jump.size], atol=1e-4)


def test_a_network_draws_its_raster_if_it_has_one():
    network = hf.Neurons(0.3, 0.5)
    recorded = hf.simulate(network, MESH, 100, seed=1, raster=10)
    assert_array_equal(recorded.plot().lines[0].get_xydata(), recorded.raster[:, ::-1])
    counts = recorded.plot(hf.simulate(network, MESH, 200, seed=1).plot())
    assert counts.get_ylabel() == "spikes per neuron"
    assert_array_equal(counts.lines[1].get_ydata(), recorded.spikes)
    labels = [text.get_text() for text in counts.get_legend().get_texts()]
    assert labels == ["bridge, N = 200", "bridge, N = 100"]


@coarse_on_purpose
def test_an_endless_burst_is_marked():
    network = hf.Neurons(1.5, stats.uniform(-0.5, 1.2))
    run = hf.simulate(network, MESH, 500, seed=1)
    assert run.plot().lines[-1].get_xdata()[0] == run.endless_from
    ax = hf.ensemble(network, MESH, 5, 200, seed=1).plot()
    assert (ax.get_ylabel(), ax.lines[-1].get_label()) == ("spikes per neuron", "endless burst")


def test_a_sweep_has_a_fan_for_each_model():
    runs = hf.ensemble([hf.Model(0, 1.0), hf.Model(0.5, 1.0)], MESH, 21, 100, seed=1)
    ax = runs.plot()
    assert_array_equal([line.get_ydata() for line in ax.lines], np.median(runs.loss, axis=1))
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert_allclose(tops, np.sort(runs.loss[..., -1])[:, [19, 15]].ravel())
    assert not hf.ensemble(hf.Model(0, 1.0), MESH, 1, 100, seed=1).plot().collections


def test_a_fit_shows_its_points_also_after_a_pickle():
    fit = pickle.loads(pickle.dumps(hf.fit_rate([10, 20, 40], [0.41, 0.19, 0.1])))
    ax = fit.plot()
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_array_equal(
        [line.get_ydata() for line in ax.lines], [fit([10, 20, 40]), [0.41, 0.19, 0.1]]
    )
    assert str(fit) in ax.get_legend().get_texts()[0].get_text()
    assert list(hf.fit_rate([1, 2, 4], [4, 2, 1]).plot(ax).get_xticks()) == [1, 2, 4, 10, 20, 40]
    assert len(hf.RateFit(1, 0.9, 1.1, 2).plot().lines) == 1


def test_mistakes_are_named(monkeypatch):
    curve = hf.Curve(MESH, MESH)
    with pytest.raises(TypeError, match="ax must be one"):
        curve.plot(pyplot.subplots(2)[1])
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        curve.plot()


@pytest.mark.slow
def test_only_plot_imports_matplotlib():
    code = "import sys, hitfield as hf; [getattr(hf, name) for name in hf.__all__]"
    assert python(f"{code}; print('matplotlib' in sys.modules)") == "False"
