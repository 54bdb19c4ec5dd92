"""The second engine: it agrees with the compiled one, down to the tables of the paper's figures."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known import CASES, HOLDER, ROOT, Z, python
from numpy.testing import assert_allclose

import hitfield as hf
from hitfield import plain
from hitfield.paper import pseudocode
from pipeline.params import notebook_of, read_yaml

FINE = hf.graded_mesh(2, 24, 0.5)
STAGES = read_yaml(ROOT / "dvc.yaml")["stages"]
OF_THE_FIGURES = ["jump", "convergence", "loss_rate", "blowup"]


def rounding(scheme, particles):
    """Single precision moves a weight by about 1e-7, and may decide a rare Euler particle."""
    return 2e-6 if scheme == "bridge" else 2.5 / particles


@pytest.mark.parametrize("case", CASES)
def test_the_steps_are_the_papers_pseudocode_on_every_nested_mesh(case):
    model, T = CASES[case]
    t, strides = hf.graded_mesh(T, 24, 0.5), [4, 1, 12]
    Y0, W = plain.paths(model, t, 3001, seed=2)
    meshes = [t[::k] for k in strides]
    first, second = (plain.simulate_nested(model, meshes, 3001, s, 2) for s in ("euler", "bridge"))
    for k, euler, bridge in zip(strides, first, second, strict=True):
        assert_allclose(euler.loss, plain.algorithm_1(model.alpha, Y0, W[::k]), atol=1e-12)
        assert_allclose(bridge.loss, plain.algorithm_2(model.alpha, Y0, W[::k], t[::k]), atol=1e-12)


@pytest.mark.parametrize("scheme", ["euler", "bridge"])
def test_runs_snapshots_and_ensembles_are_those_of_the_compiled_engine(scheme):
    ours, theirs = (
        e.simulate(HOLDER, FINE, 5000, scheme, 1, snapshots=[2, 0]) for e in (plain, hf)
    )
    assert_allclose(ours.loss, theirs.loss, atol=rounding(scheme, 5000))
    assert (ours.scheme, ours.seed, ours.cost) == (theirs.scheme, theirs.seed, theirs.cost)
    for one, other in zip(ours.snapshots, theirs.snapshots, strict=True):
        assert one.time == other.time
        assert one.positions @ one.weights == pytest.approx(other.positions @ other.weights, 1e-3)

    ours, theirs = (engine.ensemble(HOLDER, FINE, 3, 2000, scheme, 4) for engine in (plain, hf))
    assert_allclose(ours.loss, theirs.loss, atol=rounding(scheme, 2000))


def test_a_step_of_ones_own_may_work_in_place():
    def in_place_step(Y, p, L, dW, h, alpha):
        p *= Y > 0
        dW -= alpha * (1 - p.mean() - L)
        Y += dW
        return Y, p, 1 - p.mean()

    meshes = [FINE[::2], FINE]
    own, papers = (
        plain.simulate_nested(HOLDER, meshes, 999, s, 1) for s in (in_place_step, "euler")
    )
    assert own[0].scheme == "in_place"
    for one, other in zip(own, papers, strict=True):
        assert_allclose(one.loss, other.loss, atol=1e-12)


def test_more_steps_take_no_more_room_for_particles():
    def peak(steps):
        tracemalloc.start()
        plain.simulate_nested(HOLDER, [hf.uniform_mesh(2, n) for n in (2, steps)], 50_000, seed=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(2)  # which loads the generator
    assert peak(64) < 1.1 * peak(4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": hf.Model(0.5, 1.0, drift=1)}, "plain does not cover a constant drift; use"),
        ({"model": hf.Model(0.5, 1.0, "log")}, "plain does not cover logarithmic"),
        ({"model": hf.Model(0.5, 1.0, correlation=0.2)}, "plain does not cover common noise"),
        ({"model": hf.Neurons(0.5, 0.0)}, "plain does not cover Neurons"),
        ({"scheme": "implicit"}, "scheme .*'euler'"),
        ({"scheme": lambda Y, p, L, dW, h, alpha: (L, Y, p)}, "scheme must return"),
        ({"scheme": lambda Y, p, L, dW, h, alpha: (Y, p, np.nan)}, "scheme returned NaN"),
        ({"scheme": lambda Y, p, L, dW, h, alpha: (Y * np.nan, p, L)}, "scheme returned NaN"),
        ({"scheme": lambda Y, p, L, dW, h, alpha: None}, "scheme must return"),
        ({"meshes": [25, 50]}, r"uniform_mesh\(T, 25\)"),
        ({"meshes": [[0, 1, 2], [0, 0.3, 0.6, 2]]}, "meshes must be nested"),
        ({"scheme": lambda Y, p, L, dW, h, alpha: (Y, p, None)}, "not a finite number"),
        ({"meshes": FINE}, "list of meshes, not of times"),
        ({"meshes": []}, "meshes is empty"),
        ({"particles": 4e9}, "fewer particles"),
        ({"snapshots": [0.5]}, "snapshots"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        plain.simulate_nested(**{"model": HOLDER, "meshes": [[0, 1, 2]], "particles": 9} | change)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda Y, p, L, dW, h, alpha: (p, Y + dW, L), "weights p outside"),
        (lambda Y, p, L, dW, h, alpha: (Y + dW, p, np.mean(Y <= 0)), "does not match its weights"),
        (lambda Y, p, L, dW, h, alpha: (Y + dW, p * (Y > 0), L), "does not match its weights"),
        (lambda Y, p, L, dW, h, alpha: (Y + dW, np.greater(Y, 0, out=p), 1 - p.mean()), "raised a"),
        (lambda Y, p, L, dW, h, alpha: (Y + dW, 1.0 * (Y > 0), np.mean(Y <= 0)), "raised a weight"),
        (lambda Y, p, L, dW, h, alpha: (Y + dW, p, L + 0.3), "does not match its weights"),
    ],
)
def test_an_impossible_state_gets_a_warning(step, message):
    with pytest.warns(RuntimeWarning, match=message):
        plain.simulate(HOLDER, FINE, 50, step, seed=1)


@pytest.mark.parametrize("step", [plain.implicit, lambda Y, p, L, dW, alpha, h: (Y, p, L)])
def test_a_function_of_other_arguments_is_no_step(step):
    with pytest.raises(TypeError, match=r"scheme .*\(Y, p, L, dW, h, alpha\)"):
        plain.simulate(HOLDER, FINE, 50, step)


def test_a_step_may_rename_its_arguments_and_return_lists_and_meshes_may_be_generated():
    def step(x, w, loss, dW, dt, alpha):
        x, w, loss = plain.bridge_step(x, w, loss, dW, dt, alpha)
        return [x.tolist(), w.tolist(), loss]

    (own,) = plain.simulate_nested(HOLDER, iter([FINE]), 50, step, seed=1)
    np.testing.assert_array_equal(own.loss, plain.simulate(HOLDER, FINE, 50, seed=1).loss)


@pytest.mark.slow
def test_it_needs_no_import_of_its_own():
    assert python("import hitfield; print(hitfield.plain.__name__)").strip() == "hitfield.plain"


def test_paths_take_a_count_as_simulate_does():
    assert plain.paths(HOLDER, FINE, 1e1, seed=1)[1].shape == (len(FINE), 10)


@pytest.mark.parametrize("call", [hf.simulate, hf.simulate_nested])
def test_the_compiled_engine_sends_a_step_function_to_this_one(call):
    with pytest.raises(TypeError, match=r"hitfield\.plain"):
        call(HOLDER, FINE, 50, plain.euler_step)


def test_the_pseudocode_without_noise_is_what_its_particles_tend_to():
    def literal_step(Y, p, L, dW, h, alpha):
        new_Y = Y + dW - alpha * (1 - p.mean() - L)
        return new_Y, p * (1 - np.exp(-2 * Y.clip(0) * new_Y.clip(0) / h)), 1 - p.mean()

    t = hf.uniform_mesh(2, 8)
    runs = plain.ensemble(HOLDER, t, 40, 20_000, literal_step, seed=1)
    assert np.all(np.abs(runs.mean - pseudocode.limit(HOLDER, t).loss) <= Z * runs.standard_error)


# Runs notebooks at their default sizes, and prints the library's files that they loaded.
RUN = """
import contextlib, io, json, sys
import hitfield.engine.system

if {engine!r} == "plain":
    del hitfield.engine.system.System.__init__  # so that the compiled step cannot start
for notebook in {notebooks!r}:
    cells = json.load(open(notebook, encoding="utf-8"))["cells"]
    defaults, *code = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    exec(defaults, names := {{}})
    names |= {{"engine": {engine!r}, "output": {output!r}}}
    with contextlib.redirect_stdout(io.StringIO()):
        for source in code:
            exec(source, names)
print(*(name for name in sys.modules if name.startswith("hitfield.")))
"""


@pytest.mark.toolchain
def test_both_engines_give_the_same_tables_and_load_only_what_their_stages_list(tmp_path):
    notebooks = [notebook_of(STAGES[name]) for name in OF_THE_FIGURES]
    for engine in ("compiled", "plain"):
        code = RUN.format(engine=engine, notebooks=notebooks, output=str(tmp_path / engine))
        loaded = {name.split(".")[1] for name in python(code, cwd=ROOT).split()}
        assert sorted(path.name[3] for path in tmp_path.glob(f"{engine}/fig*.png")) == [*"12345678"]
        assert loaded.isdisjoint(
            ["elements", "functions", "adaptive", "montecarlo", "delays", "groups", "extensions"]
        )
        for stage in OF_THE_FIGURES:
            assert loaded <= {Path(dep).stem for dep in STAGES[stage]["deps"]}

    ours, theirs = (sorted(tmp_path.glob(f"{each}/data/*.csv")) for each in ("plain", "compiled"))
    for one, other in zip(ours, theirs, strict=True):
        tables = pd.read_csv(one), pd.read_csv(other)
        pd.testing.assert_frame_equal(*tables, rtol=1e-2, atol=1e-5, obj=one.name)
