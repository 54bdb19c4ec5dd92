"""DVC, papermill, nbval and pip, tried as a user would on copies of the project."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from jupyter_client.manager import start_new_kernel
from known import ROOT, path_with

LIBRARY_TESTS = "adaptive_mesh exact functions input limit measures mesh_warning multilevel noise"
LIBRARY_TESTS += " related_models schemes solve solve_functions"
pytestmark = pytest.mark.toolchain
ENV = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture(scope="session")
def download(tmp_path_factory):
    """The project without .git, set up in a path with spaces."""
    folder = tmp_path_factory.mktemp("download") / "my copy"
    left_out = (".git", ".venv", "build", "tmp", "cache", ".*_cache", "config.local")
    left_out += ("*.tmp.*", "*.pyc.*")  # caches that other tests are writing, and will rename
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(*left_out))
    run(folder, "make", "--assume-old=.venv/installed", "setup")
    if stale(folder):  # whether the results are current is for .ci/run to judge
        run(folder, "dvc", "commit", "--force")
    return folder


@pytest.fixture
def project(download, tmp_path):
    """A copy of that, for one test to change."""
    return shutil.copytree(download, tmp_path / "my copy", ignore=shutil.ignore_patterns("tmp"))


def run(folder, *command, succeeds=True, env=ENV):
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done.stdout + done.stderr


def edit(path, pattern, replacement):
    text, changes = re.subn(pattern, replacement, path.read_text("utf-8"), count=1, flags=re.DOTALL)
    assert changes
    path.write_text(text, "utf-8")


def results(folder, *parts):
    files = [path for part in parts for path in (folder / part).rglob("*") if path.is_file()]
    return {path.relative_to(folder): path.read_bytes() for path in files}


def stale(folder):
    return set(json.loads(run(folder, "dvc", "status", "--json")))


def commit(folder):
    (folder / ".dvc/config.local").unlink()
    run(folder, "git", "init", "-q")
    run(folder, "git", "config", "user.name", "test")
    run(folder, "git", "config", "user.email", "test@example.invalid")
    run(folder, "git", "add", "-A")
    run(folder, "git", "commit", "-qm", "copy")


def test_the_library_passes_its_tests_at_its_lowest_versions(tmp_path):
    """It takes as long as most of the others together, so it comes first."""
    run(tmp_path, "uv", "venv", "-q", "--python", sys.executable, "env")
    install = ["uv", "pip", "install", "-q", "--python", tmp_path / "env"]
    run(ROOT, *install, "--resolution", "lowest-direct", "-r", "pyproject.toml")
    run(ROOT, *install, "pytest", "hypothesis")
    files = [f"tests/test_{name}.py" for name in LIBRARY_TESTS.split()]
    options = ["-q", "-p", "no:cacheprovider", "-m", "not toolchain and not locked"]
    own = {"PYTHONPATH": path_with(ROOT / "src"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    run(ROOT, tmp_path / "env/bin/python", "-m", "pytest", *options, *files, env=ENV | own)


def test_a_parameter_makes_only_its_own_stages_stale(project):
    params, original = project / "params.yaml", (project / "params.yaml").read_text("utf-8")
    for pattern, expected in [
        (r"(\njump:.*?seed: )\d+", {"jump"}),
        (r"(before: )[\d.]+", {"blowup", "audit"}),
        (
            r"(\n  lipschitz:.*?alpha: )[\d.]+",
            {"convergence", "loss_rate", "audit", "theory", "methods", "implicit"},
        ),
    ]:
        edit(params, pattern, r"\g<1>7")
        assert stale(project) == expected
        params.write_text(original, "utf-8")
    params.write_bytes(original.replace("\n", "\r\n").encode("utf-8-sig"))
    assert stale(project) == set()


def test_only_what_makes_results_can_make_them_stale(project):
    for path in ["stage.py", "src/hitfield/paper/compare.py", "pipeline/runner.py"]:
        edit(project / path, r"\Z", "# a remark\n")
    (project / "src/hitfield/.DS_Store").write_text("icons")
    assert stale(project) == set()
    edit(project / "pipeline/pages.py", r"\Z", "# a remark\n")
    assert "pages" in stale(project)
    for path in ["montecarlo/multilevel.py", "elements/__init__.py"]:
        edit(project / "src/hitfield" / path, r"\Z", "# a remark\n")
    assert stale(project) >= {"methods", "neurons"}
    assert stale(project).isdisjoint({"jump", "convergence", "loss_rate", "blowup", "audit"})
    edit(project / "requirements.lock", r"scipy==", "scipy==0.")
    assert stale(project) >= {"jump", "study"}
    assert max(map(len, run(project, "dvc", "metrics", "show").splitlines())) < 200


def test_a_stage_runs_quietly_on_its_own_python_and_names_its_defaults(project, tmp_path):
    (spec := tmp_path / "jupyter/kernels/python3").mkdir(parents=True)
    (spec / "kernel.json").write_text('{"argv": ["false"], "display_name": "", "language": ""}')
    edit(project / "params.yaml", r"  particles: \S+\n", "")
    edit(project / "notebooks/14_study.ipynb", r'"seed = 1', r'"growth = 0.1\\nseed = 1')
    printed = run(
        project, "dvc", "repro", "study", env=ENV | {"JUPYTER_PATH": str(spec.parents[1])}
    )
    assert "at most 1 left" in printed
    assert "left at the default: particles" in printed
    assert "warn" not in printed.lower()


def test_a_failed_notebook_is_kept_and_its_cause_comes_first(project):
    edit(project / "notebooks/14_study.ipynb", r"report = Report", "report = {}['lost'] or Report")
    lines = run(project, "python", "stage.py", "study", succeeds=False).splitlines()
    assert lines[1] == "KeyError: 'lost'"
    assert len(lines) == 4
    assert "KeyError" in (project / "build/study/14_study.ipynb").read_text("utf-8")


def test_editing_a_notebook_at_the_keyboard_just_works():
    cells = json.loads((ROOT / "notebooks/14_study.ipynb").read_text("utf-8"))["cells"]
    first, second = ("".join(c["source"]) for c in [c for c in cells if "outputs" in c][:2])
    manager, client = start_new_kernel()
    try:
        for code in [
            first + "\ngrowth, beta = 0.1, 2",
            "# Parameters\nalpah = 1",
            second,
            "# Parameters\nalpha = 0.25\nsizes, start = 1, 'now'",
            second,
            "assert (p.alpha, p.growth) == (0.25, 0.1)",
        ]:
            reply = client.execute_interactive(code, allow_stdin=True, timeout=60)
            assert reply["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_setup_refuses_an_old_python_before_it_makes_an_environment(tmp_path):
    for name in ("Makefile", "requirements.lock", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    assert "3.11 or later" in run(tmp_path, "make", "setup", "PYTHON=false", succeeds=False)
    assert not (tmp_path / ".venv").exists()
    assert ".venv/Scripts" in run(tmp_path, "make", "--dry-run", "setup", "OS=Windows_NT")


def test_setup_keeps_an_environment_that_the_user_made(tmp_path):
    for name in ("Makefile", "requirements.lock", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    run(tmp_path, sys.executable, "-m", "venv", ".venv")
    (tmp_path / ".venv/mine").touch()
    run(tmp_path, "make", ".venv/installed", "RUN=true")  # which skips the installing
    assert {"mine", "installed"} <= {path.name for path in (tmp_path / ".venv").iterdir()}


def test_a_study_changes_its_own_results_once_and_for_all(project):
    paper, before = results(project, "figures", "notebooks"), results(project, "study")
    edit(project / "params.yaml", r"particles: \S+", 'particles: "2e3"')
    assert "Running stage 'study'" in run(project, "dvc", "repro")
    after, lock = results(project, "study"), (project / "dvc.lock").read_bytes()
    assert after != before
    assert "Running stage" not in run(project, "dvc", "repro")
    run(project, "dvc", "repro", "--force", "study")
    assert (results(project, "study"), (project / "dvc.lock").read_bytes()) == (after, lock)
    assert results(project, "figures", "notebooks") == paper


def test_a_typo_stops_the_pipeline_and_deletes_nothing(project):
    before = results(project, "figures", "notebooks", "study")
    edit(project / "params.yaml", r"(\nneurons:.*?)particles", r"\1particels")
    for command in (["dvc", "repro", "--force"], ["python", "-m", "pipeline.recompute"]):
        printed = run(project, *command, succeeds=False)
        assert 1 <= printed.count("did you mean 'particles'") <= 2  # once for each running stage
    assert "Stage 1 of 20, " in printed
    assert "at most" not in printed
    assert results(project, "figures", "notebooks", "study") == before


def test_after_a_kill_only_what_is_left_is_run(project):
    edit(project / "params.yaml", r"(\nintroduction:.*?seed: )\d+", r"\g<1>2")
    edit(project / "params.yaml", r"particles: \S+", "particles: 2e3")
    old_study, command = results(project, "study"), ["dvc", "repro"]
    with psutil.Popen(command, cwd=project, env=ENV, stdout=subprocess.DEVNULL) as process:
        while not (project / "build/study/study_loss.png").exists():
            assert process.poll() is None
            time.sleep(0.01)
        for victim in [process, *process.children(recursive=True)]:
            victim.kill()
    assert results(project, "study") == old_study
    left = ["study", "pages"]  # the gallery reads the new introduction
    assert re.findall(r"Running stage '(\w+)'", run(project, "dvc", "repro")) == left
    resumed = results(project, "study", "figures")
    run(project, *command, "--force", "introduction", "study")
    assert results(project, "study", "figures") == resumed


def test_an_experiment_uses_its_own_snapshot(project):
    commit(project)
    changes = ["law=gamma", "shapes=[1.5]", "alpha=1.5", "T=0.008", "particles=1e3"]
    options = [word for change in changes for word in ("-S", f"study.{change}")]
    run(project, "dvc", "exp", "run", "--temp", "--name", "mine", "study", *options)
    assert not run(project, "git", "status", "--porcelain")
    command = re.search("dvc exp show .*", (ROOT / "docs/pipeline.md").read_text("utf-8"))[0]
    table = run(project, *shlex.split(command))
    assert "0.00227" in table
    assert max(map(len, table.splitlines())) <= 100
    (plot,) = json.loads(run(project, "dvc", "plots", "show", "--json"))["data"].values()
    assert {row["field"] for row in plot[0]["content"]["data"]["values"]} >= {"mean", "truth"}
    run(project, "dvc", "exp", "apply", "mine")
    metrics = json.loads((project / "study/data/study.json").read_text())
    assert metrics["jump_time"] == pytest.approx(0.002269, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("law expon shapes [] alpha 3 particles 1_000", "L jumps at t = 0"),
        ("scheme exact particles 5.0e3 feedback log", "The rate, with"),
        ("scheme implicit drift 0.5-y volatility 1+exp(-t) particles 1e3", "noise hides"),
        ("correlation 0.3 particles 200 steps 50 scheme implicit", "| shortfall |"),
        ("drift 0.5 volatility sqrt(y) alpha 0 particles 100 steps 9", "cannot resolve"),
        ("steps auto tol 1e-2 drift 0.5-0.2 particles 1e3", "adaptive_mesh` chose"),
        ("steps auto correlation 0.1 particles 50", "No mesh can be chosen"),
        ("alpha 1.5 law gamma shapes 1.5 T 30 drift 5 steps 40", "too coarse"),
        ("law poisson shapes 2 scale 1 alpha 0 seed 0 steps 1", "no rate to fit"),
    ],
)
def test_papermill_runs_other_problems(options, expected, tmp_path):
    words = options.split()
    flags = [word for pair in zip(words[::2], words[1::2], strict=True) for word in ("-p", *pair)]
    run(tmp_path, "papermill", ROOT / "notebooks/14_study.ipynb", "out.ipynb", *flags)
    cells = json.loads((tmp_path / "out.ipynb").read_text("utf-8"))["cells"]
    assert expected in str([cell.get("outputs") for cell in cells])
    assert [path.name for path in tmp_path.iterdir()] == ["out.ipynb"]


@pytest.mark.parametrize(("name", "advice"), [("alpah", "mean 'alpha'"), ("raster", "names are")])
def test_papermill_stops_at_a_parameter_that_the_notebook_lacks(name, advice, tmp_path):
    command = ["papermill", ROOT / "notebooks/14_study.ipynb", "out.ipynb", "-p", name, "1"]
    assert advice in run(tmp_path, *command, succeeds=False)


def test_a_tampered_number_fails_nbval(project):
    notebook = project / "notebooks/01_introduction.ipynb"
    command = ["pytest", "-q", "--nbval", "--nbval-current-env", notebook]
    run(project, *command)
    edit(notebook, r"is 0\.8084", "is 0.8085")
    assert "1 failed" in run(project, *command, succeeds=False)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_library_works_installed_elsewhere_with_nowhere_to_write(source, project, tmp_path):
    if source == "wheel":
        run(project, "uv", "build", "-q", "--python", sys.executable, "-o", tmp_path)
        package = next(tmp_path.glob("*.whl"))
    else:
        commit(project := project.rename(tmp_path / "clone"))
        package = f"git+{project.as_uri()}"
    run(tmp_path, "uv", "venv", "-q", "--python", sys.executable, "env")
    shutil.copy(ROOT / "requirements.lock", tmp_path)
    run(
        tmp_path,
        "uv",
        "pip",
        "install",
        "-q",
        "--python",
        "env",
        "-c",
        "requirements.lock",
        package,
    )
    shutil.rmtree(project)
    # Permissions do not bind root, so block the caches with files where the folders would go.
    for folder in tmp_path.glob("env/lib/*/site-packages/hitfield/**/"):
        (folder / "__pycache__").touch()
    code = (
        "import importlib.util as u, hitfield as hf\n"
        "assert not any(map(u.find_spec, ['dvc', 'IPython', 'matplotlib']))\n"
        "model = hf.Model(0, 1.0)\n"
        "assert hf.fit_rate([1, 2, 4], [4, 2, 1]).rate > 0.99\n"
        "print(hf.simulate(model, [0, 1], 1e6, seed=1, progress=False).loss[-1])\n"
        "print(hf.solve(model, 1, progress=False)(1))"
    )
    printed = run(tmp_path, "env/bin/python", "-c", code, env={"HOME": os.devnull})
    assert list(map(float, printed.split())) == pytest.approx([0.3173105] * 2, abs=4 * 0.5 / 1e3)
