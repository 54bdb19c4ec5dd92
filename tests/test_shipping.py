"""On a worker, a model means what it means in the script, or the call is refused."""

import importlib
import multiprocessing
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack

import cloudpickle
import pytest
from distributed import Client, LocalCluster
from known import python
from numpy.testing import assert_array_equal
from scipy import stats

import hitfield as hf

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:numba cannot compile")]

MESH = hf.uniform_mesh(1, 20)
SETTINGS = "RATE = 0.0"
DRIFTS = """
import functools
from pathlib import Path
import {name}_settings as settings

RATE = 0.0

def helper(y):
    return RATE + 0 * y

def plain(t, y):
    return RATE

def through_a_helper(t, y):
    return helper(y)

def through_a_module(t, y):
    return settings.RATE

def in_a_narrow_band(t, y):
    return 50 * RATE * (0.5 < y < 0.5001)

def scaled(t, y, by):
    return by * RATE

class Callable:
    def __call__(self, t, y):
        return helper(y)

@functools.lru_cache
def remembered(t):  # this pickles by its name, whatever is asked
    return RATE

def through_a_cache(t, y):
    return remembered(t)

def through_an_import(t, y):
    from {name}_settings import RATE
    return RATE

an_object, a_partial = Callable(), functools.partial(scaled, by=1.0)
a_method = an_object.__call__
"""
BY_VALUE = ["plain", "through_a_helper", "through_a_module", "in_a_narrow_band"]
BY_VALUE += ["an_object", "a_partial", "a_method"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder from which this process and its workers import; site-packages in it too."""
    path = tmp_path_factory.mktemp("modules")
    (path / "site-packages").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        for place, name in ((path, "own"), (path / "site-packages", "installed")):
            (place / f"{name}_settings.py").write_text(SETTINGS)
            (place / f"{name}_drifts.py").write_text(DRIFTS.format(name=name))
            patch.syspath_prepend(place)
        yield path


@pytest.fixture(
    scope="module", params=["processes", pytest.param("dask", marks=pytest.mark.toolchain)]
)
def executor(request, folder):
    with ExitStack() as stack:
        if request.param == "processes":
            yield stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        else:
            options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
            cluster = stack.enter_context(LocalCluster(**options, dashboard_address="127.0.0.1:0"))
            yield stack.enter_context(Client(cluster))


def drifts_with(rate, name="own"):
    module = importlib.import_module(f"{name}_drifts")
    module.RATE = module.settings.RATE = rate
    module.remembered.cache_clear()
    return module


def losses(drift, executor=None):
    model = hf.Model(0.3, 1.0, drift=drift)
    return hf.ensemble(model, MESH, 2, 5000, seed=1, executor=executor).loss


@pytest.mark.parametrize("name", BY_VALUE)
def test_a_worker_sees_the_globals_as_they_are_now(executor, name):
    remote = []
    for rate in (-0.5, 0.5, -0.5):  # the last call is the first again, whose copy may be at hand
        drift = getattr(drifts_with(rate), name)
        remote.append(losses(drift, executor))
        assert_array_equal(remote[-1], losses(drift))
    assert (remote[0] != remote[1]).any()
    assert not cloudpickle.list_registry_pickle_by_value()


def test_so_it_does_for_a_function_of_an_installed_package(executor):
    drift = drifts_with(-0.5, "installed").through_a_helper
    assert_array_equal(losses(drift, executor), losses(drift))


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("own", "through_a_cache"),
        ("own", "through_an_import"),
        ("installed", "through_a_module"),
        ("installed", "an_object"),
    ],
)
def test_what_cannot_travel_is_refused_if_it_differs_and_runs_if_not(executor, module, name):
    drift = getattr(drifts_with(0.0, module), name)
    assert_array_equal(losses(drift, executor), losses(drift))
    drifts_with(1e-8, module)
    with pytest.raises(ValueError, match=r"drift\(.*\) is 1e-08 here but 0 on a worker"):
        losses(drift, executor)


def test_a_module_that_does_not_pickle_is_imported_and_checked(executor, monkeypatch):
    module = drifts_with(0.0)
    monkeypatch.setattr(module.settings, "lock", threading.Lock(), raising=False)
    assert_array_equal(losses(module.through_a_module, executor), losses(module.plain))
    with pytest.raises(ValueError, match="on a worker"):
        losses(drifts_with(1.0).through_a_module, executor)


def test_a_worker_may_lack_the_module_or_have_another_version(executor, tmp_path, monkeypatch):
    executor.submit(abs, 0).result()  # the worker has started, and will not look in this folder
    (tmp_path / "only_here_settings.py").write_text(SETTINGS)
    (tmp_path / "only_here_drifts.py").write_text(DRIFTS.format(name="only_here"))
    newer = DRIFTS.format(name="only_here").replace("return RATE + 0 * y", "return RATE - y / 9")
    (tmp_path / "own_drifts.py").write_text(newer)
    monkeypatch.syspath_prepend(tmp_path)
    drifts_with(0.0)
    monkeypatch.delitem(sys.modules, "own_drifts")
    for name in ("only_here", "own"):
        drift = drifts_with(0.5, name).through_a_helper
        assert_array_equal(losses(drift, executor), losses(drift))
    with pytest.raises(ValueError, match=r"cannot rebuild the model.*only_here_drifts"):
        losses(drifts_with(0.5, "only_here").through_a_cache, executor)


def test_a_law_that_scipy_pickles_wrongly_arrives_whole(executor):
    model = hf.Model(0, stats.exp(stats.Normal(mu=1, sigma=0.3)))
    remote = hf.ensemble(model, MESH, 2, 1000, seed=1, executor=executor)
    assert_array_equal(remote.loss, hf.ensemble(model, MESH, 2, 1000, seed=1).loss)


def test_a_model_that_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with ThreadPoolExecutor(1) as threads, pytest.raises(ValueError, match="cannot be sent"):
        losses(lambda t, y: 0.0 * lock.locked(), threads)


def test_threads_leave_the_scripts_own_class_alone():
    script = """
from concurrent.futures import ThreadPoolExecutor
import hitfield as hf
RATE = 0.0
class Drift:
    def __call__(self, t, y):
        return RATE
hf.ensemble(hf.Model(0, 1, drift=Drift()), [0, 1], 1, 9, executor=ThreadPoolExecutor(1))
RATE = 2.0
print(Drift()(0, 0))
"""
    assert python(script) == "2.0"
