"""Same seed, same bits; and the engine as a good citizen of its process."""

import io
import shutil
import signal
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest
import tqdm.std
from known import CASES, HOLDER, ROOT, coarse_on_purpose, path_with, python

import hitfield as hf
from hitfield.schemes import STEPPING_SCHEMES
from hitfield.support.progress import progress_bar
from hitfield.support.seeds import check_seed

pytestmark = pytest.mark.slow

FINGERPRINT = """
import hashlib, hitfield as hf
from scipy import stats
law, t = stats.gamma(1.5, scale=0.5), hf.uniform_mesh(2, 20)
runs = [hf.simulate(hf.Model(0.8, law), t, 70001, s, 1).loss for s in ("euler", "bridge", "exact")]
model = hf.Model(0.3, law, "log", lambda t, y: t - y, lambda t, y: 1 + 0.1 * y)
runs += [hf.simulate(model, t, 20001, s, 1).loss for s in ("bridge", "implicit")]
runs.append(hf.simulate(hf.Model(1.5, law), t / 100, 70001, "implicit", 1).loss)
runs.append(hf.simulate(hf.Neurons(0.3, 0.8, lambda x: -x), t, 20001, seed=1).spikes)
print(hashlib.sha256(b"".join(run.tobytes() for run in runs)).hexdigest())
"""


@pytest.mark.toolchain
def test_vector_width_does_not_change_a_bit():
    assert python(FINGERPRINT) == python(FINGERPRINT, NUMBA_CPU_NAME="generic")


@pytest.mark.parametrize(
    "model", [HOLDER, hf.Neurons(0.3, 0.8), hf.Model(0.3, 1.0, "log", lambda t, y: -y)]
)
@pytest.mark.parametrize("scheme", STEPPING_SCHEMES)
def test_threads_do_not_change_a_bit(model, scheme):
    model = CASES["blowup"][0] if scheme == "implicit" and isinstance(model, hf.Neurons) else model
    runs = [hf.simulate(model, hf.uniform_mesh(2, 40), 300_001, scheme, 7, k) for k in (1, 2, 3, 7)]
    assert len({run.rate.tobytes() for run in runs}) == 1


@coarse_on_purpose
def test_a_drawn_seed_is_recorded_and_repeats_the_run():
    first, second = (hf.simulate(HOLDER, [0, 1, 2], 1000) for _ in range(2))
    assert first.seed != second.seed
    np.testing.assert_array_equal(
        hf.simulate(HOLDER, [0, 1, 2], 1000, seed=first.seed).loss, first.loss
    )


@coarse_on_purpose
def test_a_drawn_seed_survives_a_float_and_a_rounded_one_warns():
    assert all(float(seed) == seed < 1e15 for seed in map(check_seed, [None] * 99))
    with pytest.warns(RuntimeWarning, match="too large to be exact"):
        hf.simulate(HOLDER, [0, 1], 1, seed=float(2**60 + 1))


def test_editing_a_callee_in_another_file_never_runs_stale_code(tmp_path):
    shutil.copytree(ROOT / "src/hitfield", tmp_path / "hitfield")
    code = "from hitfield.engine.noise import normals; print(normals(0, 1, 0)[0])"
    before = python(code, PYTHONPATH=path_with(tmp_path))
    source = tmp_path / "hitfield/engine/elementary.py"
    source.write_text(source.read_text().replace("return fma(s, ", "return 4.0 * fma(s, "))
    assert float(python(code, PYTHONPATH=path_with(tmp_path))) == pytest.approx(2 * float(before))


def test_a_changed_global_of_a_users_function_is_seen():
    scope = {"k": 0.0}
    model = hf.Model(0, 1.0, drift=eval("lambda t, y: k", scope))
    still = hf.simulate(model, [0, 1], 1000, seed=1).loss[-1]
    scope["k"] = -100.0
    assert still < hf.simulate(model, [0, 1], 1000, seed=1).loss[-1] == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call",
    [
        "hf.simulate(hf.Model(0.1, 1e3), hf.uniform_mesh(1, 1e6), 1e7, progress=True)",
        "hf.ensemble(hf.Model(0.1, 1e3), hf.uniform_mesh(1, 500), 2e4, 1e5, progress=True)",
        "while 1: hf.solve(hf.Model(0.3, [2**-k for k in range(40)]), 9, progress=True)",
        "hf.multilevel(hf.Model(0.5, 1.0), 1, rmse=2e-6, progress=True)",
    ],
)
def test_a_run_of_many_minutes_shows_progress_and_stops_on_ctrl_c(call):
    code = f"""
        import signal, sys, hitfield as hf
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stderr.isatty = lambda: True  # a log would get its lines slowly
        hf.simulate(hf.Model(0.1, 1.0), [0, 1], 1, progress=False)
        try:
            {call}
        except KeyboardInterrupt:
            print("stopped")
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(code)], **pipes) as process:
        try:
            updates = 0
            while updates < 3 and (character := process.stderr.read(1)):
                updates += character == b"]"
            process.send_signal(signal.SIGINT)
            # Python waits for its threads, so the process ends only if all their work has stopped.
            assert process.communicate(timeout=60)[0].strip() == b"stopped"
            assert process.returncode == 0
        finally:
            process.kill()


def test_ctrl_c_stops_a_thread_that_was_just_starting(monkeypatch):
    """The pool does not know of that thread yet, and so does not wait for it."""
    start, started = threading.Thread.start, []

    def interrupted(thread):
        start(thread)
        started.append(thread)
        raise KeyboardInterrupt

    model, options = hf.Model(0.1, 1e3), {"threads": 1, "progress": False}
    hf.simulate(model, [0, 1], 1, **options)  # compiles the step
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", interrupted)
        with pytest.raises(KeyboardInterrupt):
            hf.simulate(model, hf.uniform_mesh(1, 1e7), 6e4, **options)
    (worker,) = started
    worker.join(timeout=60)
    assert not worker.is_alive()


@pytest.mark.parametrize(("terminal", "lines"), [(True, range(500, 700)), (False, range(2, 5))])
def test_a_bar_waits_for_the_first_step_and_spares_a_log(terminal, lines, monkeypatch):
    stream, seconds = io.StringIO(), 0.0
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(tqdm.std, "time", lambda: seconds)
    with progress_bar(600, "step", True) as report:
        for done in [0] * 100 + list(range(1, 601)):  # at first it compiles
            seconds += 0.11
            report(done)
    assert stream.getvalue().count("/600") in lines
    assert " 0/600" not in stream.getvalue()


def test_the_library_imports_nothing_that_draws_or_knows_the_paper():
    loaded = python("import sys; from hitfield import *; print(*sys.modules)").split()
    assert "hitfield.engine.sweep" in loaded
    assert not {"hitfield.paper", "matplotlib", "statsmodels", "dvc", "distributed"} & set(loaded)


def test_an_edit_recompiles_its_own_folder_only(tmp_path):
    shutil.copytree(ROOT / "src/hitfield", tmp_path / "hitfield")
    code = """
import hitfield as hf
from hitfield.engine import series, setup
from hitfield.schemes import SCHEMES
parts = setup.parts_of(hf.Model(0, 1.0)._dynamics, SCHEMES["euler"])
print(series.runner(parts).py_func.__qualname__)
"""
    names = [python(code, PYTHONPATH=path_with(tmp_path))]
    for edited, recompiles in [("elements", False), ("schemes", True), ("engine", True)]:
        path = tmp_path / "hitfield" / edited / "__init__.py"
        path.write_bytes(path.read_bytes() + b"# a remark\n")
        names.append(python(code, PYTHONPATH=path_with(tmp_path)))
        assert (names[-1] != names[-2]) == recompiles
