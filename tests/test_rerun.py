"""A rerun says what it found, and rewrites nothing for the sake of last bits or of more cores."""

import io
import itertools
import subprocess
import warnings
from types import SimpleNamespace

import nbformat
import numpy as np
import pandas as pd
import pytest
from known import ROOT

import hitfield as hf
from hitfield.paper import parallel, studies, style
from hitfield.paper.cases import build_cases
from hitfield.paper.report import Report
from hitfield.support.machine import check_threads
from pipeline import recompute, rerun, runner
from pipeline.params import read_yaml
from pipeline.unchanged import unchanged


def draw(folder, scale=1.0, label="rate 0.51"):
    data = pd.DataFrame({"t": np.linspace(0, 1, 500)}).eval("loss = @scale * sin(9 * t)")
    figure, (ax,) = style.panels(("A curve", "t", "L"))
    ax.plot(data.t, data.loss, label=label)
    ax.legend()
    Report(str(folder)).figure("curve", figure, data)


def changed(folder):
    old, new = folder / "old", folder / "new"
    names = [path.relative_to(new) for path in new.rglob("*.*")]
    return {name.suffix for name in names if not unchanged(old / name, new / name)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"scale": 1 + 1e-9}, set()),
        ({"scale": 1 + 1e-5}, {".csv"}),
        ({"label": "rate 0.52"}, {".png"}),
    ],
)
def test_last_bits_change_nothing_but_one_digit_does(change, expected, tmp_path):
    draw(tmp_path / "old")
    draw(tmp_path / "new", **change)
    assert changed(tmp_path) == expected


@pytest.mark.slow
def test_a_missing_or_damaged_file_is_replaced(tmp_path):
    draw(tmp_path / "new")
    assert changed(tmp_path) == {".csv", ".png", ".pdf"}
    draw(tmp_path / "old")
    for path in (tmp_path / "old").rglob("*.*"):
        path.write_bytes(path.read_bytes()[:-999])
    assert changed(tmp_path) == {".csv", ".png", ".pdf"}


@pytest.mark.parametrize("with_git", [False, True])
def test_the_last_line_says_whether_the_results_match(with_git, tmp_path):
    (table := tmp_path / "figures/data/rates.csv").parent.mkdir(parents=True)
    table.write_text("rate\n0.5\n")
    if with_git:
        who = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], [*who, "commit", "-m", "results"]):
            subprocess.run(["git", *command], cwd=tmp_path, check=True, capture_output=True)
    rerun.keep_committed(tmp_path)
    (tmp_path / "figures/.DS_Store").write_text("icons")
    assert rerun.findings(tmp_path) == ["The recomputed results match the committed ones."]
    table.write_text("rate\n0.6\n")
    for _ in range(2):  # a second rerun does not take the first for what was committed
        last = rerun.findings(tmp_path)[-1]
        assert last.endswith("differ from the committed ones: figures/data/rates.csv.")
        rerun.keep_committed(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("cores", [2, 3])
def test_no_study_depends_on_the_number_of_cores(cores, monkeypatch):
    blowup = build_cases({})["blowup"]

    def tables(threads):
        monkeypatch.setattr(parallel, "check_threads", lambda _: threads)
        return [
            studies.blowup_study(blowup, [50, 100, 200], 500, range(5), before=0.002),
            studies.final_gaps(blowup.model, 0.001, "bridge", [10, 20, 40], 500, range(9)),
        ]

    for alone, together in zip(tables(1), tables(cores), strict=True):
        pd.testing.assert_frame_equal(alone, together, check_exact=True)


def test_a_slow_machine_adds_no_warning_to_a_notebook(tmp_path, monkeypatch, recwarn):
    ten_seconds_a_look = SimpleNamespace(perf_counter=itertools.count(step=10).__next__)
    monkeypatch.setattr("matplotlib.legend.time", ten_seconds_a_look)
    draw(tmp_path)
    assert not recwarn.list


def test_tasks_leave_no_filter_that_would_hide_later_warnings():
    before = list(warnings.filters)
    parallel.each(warnings.simplefilter, ["ignore"])
    assert warnings.filters == before


def test_a_reading_cut_from_a_longer_curve_is_that_of_its_own_mesh():
    blowup, meshes = build_cases({})["blowup"], [5, 10, 20]
    curves = {"bridge": studies.limits(blowup, "bridge", studies.doubled(meshes))}
    changes = studies.differences("blowup.{}.bridge", curves["bridge"], {"d1": hf.d1})
    table = studies.under_each_reading(changes, blowup, curves, meshes, before=0.002)
    for T in (0.002, 0.001):
        finals = [hf.limit(blowup.model, hf.uniform_mesh(T, n)).loss[-1] for n in (5, 10, 20, 40)]
        found = table.error[table.mesh_span == T].to_numpy()
        assert found == pytest.approx(np.abs(np.diff(finals)), abs=1e-9)


def test_a_notebook_is_stored_with_the_same_line_ends_on_windows(tmp_path, monkeypatch):
    def as_on_windows(file, mode, buffering=-1, encoding=None, errors=None, newline=None):
        return open(file, mode, buffering, encoding, errors, "\r\n" if newline is None else newline)

    monkeypatch.setattr(io, "open", as_on_windows)
    (tmp_path / "control").write_text("\n")
    runner._write(nbformat.v4.new_notebook(), tmp_path / "notebook")
    monkeypatch.undo()
    assert [b"\r" in (tmp_path / name).read_bytes() for name in ("control", "notebook")] == [1, 0]


def test_only_the_stages_that_read_results_wait_for_the_others():
    stages = read_yaml(ROOT / "dvc.yaml")["stages"]
    later = [name for name, stage in stages.items() if recompute.reads_results(stage, stages)]
    assert later == ["summary", "article", "pages"]  # each may read those before it


def test_the_environment_can_set_the_default_number_of_threads(monkeypatch):
    monkeypatch.setenv("HITFIELD_THREADS", "3")
    assert (check_threads(None), check_threads(5)) == (3, 5)
    monkeypatch.setenv("HITFIELD_THREADS", "many")
    with pytest.raises(TypeError, match="HITFIELD_THREADS"):
        check_threads(None)
