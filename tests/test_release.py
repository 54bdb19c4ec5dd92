"""What the releases promised: their bits, and all that people stored or copied from them.

Version 1 is the commit 3070bfc, version 2 is 8bab0ea, and version 3 is fe0f882.
"""

import json
import pickle

import numpy as np
import pytest
from known import ROOT, python, without_mesh_check
from release.v1 import record as v1
from release.v2 import record as v2
from release.v3 import record as v3

import hitfield as hf
from pipeline.params import defaults_of

RELEASES = {"v1": v1, "v2": v2, "v3": v3}
pytestmark = pytest.mark.filterwarnings("ignore:numba cannot compile", "ignore:the mesh is too")


def recorded(version, name):
    path = RELEASES[version].HERE / name
    return pickle.loads(path.read_bytes()) if "pickle" in name else json.loads(path.read_bytes())


def each(file):
    return [(version, name) for version in RELEASES for name in recorded(version, file)]


@pytest.mark.slow
@pytest.mark.locked
@pytest.mark.pinned
@without_mesh_check
@pytest.mark.parametrize(("version", "name"), each("bits.json"))
def test_a_seed_keeps_its_bits(version, name):
    assert RELEASES[version].bits(name) == recorded(version, "bits.json")[name]


@pytest.mark.slow
@pytest.mark.locked
@pytest.mark.pinned
@pytest.mark.parametrize(("version", "number"), [("v1", 13), ("v2", 3), ("v3", 5)])
def test_pickled_models_open_and_run_as_they_did(version, number):
    models, losses = recorded(version, "models.pickle")
    assert len(models) == number
    for name, model in models.items():
        for copy in (model, pickle.loads(pickle.dumps(model))):
            run = hf.simulate(copy, [0, 1, 2], 99, seed=1)
            np.testing.assert_array_equal(v1.arrays_of(run)[0], losses[name])


def assert_holds(now, then):
    if isinstance(then, dict):
        for name in then:
            assert_holds(now[name], then[name])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-12) if isinstance(then, float) else then)


@pytest.mark.parametrize("version", RELEASES)
def test_pickled_results_open_whole(version):
    stored = recorded(version, "results.pickle")
    for results in (stored, pickle.loads(pickle.dumps(stored))):
        contents = {name: v1.contents(result) for name, result in results.items()}
        assert_holds(contents, recorded(version, "results.json"))
        assert results["solution"](0.008) == pytest.approx(0.84642, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["v2", "v3"])
def test_a_pickled_solution_still_gives_its_density(version):
    found = v2.densities(recorded(version, "results.pickle"))
    for name, density in recorded(version, "densities.json").items():
        np.testing.assert_allclose(found[name], density, rtol=1e-9, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("version", RELEASES)
def test_pickles_open_before_hitfield_is_imported(version):
    code = f"import pickle; print(len(pickle.load(open('release/{version}/results.pickle', 'rb'))))"
    assert int(python(code, cwd=ROOT / "tests")) == len(recorded(version, "results.json"))


@pytest.mark.parametrize("version", RELEASES)
def test_tables_keep_their_names_and_columns(version):
    for path, header in recorded(version, "columns.json").items():
        now = (ROOT / path).read_text("utf-8").partition("\n")[0]
        assert set(header.split(",")) <= set(now.split(",")), path


@pytest.mark.toolchain
@pytest.mark.parametrize(("version", "name"), each("notebooks.json"))
def test_a_copied_notebook_still_runs(version, name, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    defaults, *cells = recorded(version, "notebooks.json")[name]
    exec(defaults, namespace := {})
    if name.startswith(("16", "17")):  # their defaults were the full sizes
        namespace |= defaults_of(ROOT / "notebooks" / name)
    for cell in (f"output = {str(tmp_path)!r}", *cells):
        exec(cell, namespace)
    assert list(tmp_path.glob("*.png"))
