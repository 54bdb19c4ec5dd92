"""Each stage of dvc.yaml depends on the code that it really loads, and on no other."""

import json
import shutil

import pytest
from known import ROOT, python

from pipeline.loaded import REPORT
from pipeline.params import notebook_of, read_yaml

STAGES = read_yaml(ROOT / "dvc.yaml")["stages"]
BY_FILE = ("further", "paper")  # their files are used apart; any other folder counts as a whole


def loaded_by(name):
    """Return the files of the package that a stage loaded when it last ran."""
    if notebook_of(STAGES[name]):
        (executed,) = STAGES[name]["outs"][0]
        return json.loads((ROOT / executed).read_bytes())["metadata"]["hitfield"]["loaded"]
    return python(f"import pipeline.{name}\n{REPORT}", cwd=ROOT).split()


def needed_by(name):
    if name == "study":  # its parameters can call for any part
        return {"src/hitfield"}
    parts = {file if file.startswith(BY_FILE) else file.split("/")[0] for file in loaded_by(name)}
    return {f"src/hitfield/{part}" for part in (*parts, "__init__.pyi")}


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_lists_what_it_loads(name):
    listed = {dep for dep in STAGES[name]["deps"] if dep.startswith("src/")}
    assert listed == needed_by(name), "change this stage's deps in dvc.yaml to match"


@pytest.mark.parametrize("name", ["jump", "convergence", "loss_rate", "blowup"])
def test_the_papers_figures_need_none_of_the_extensions(name):
    extensions = ("elements/", "functions/", "further/", "paper/extensions/")
    assert not [file for file in loaded_by(name) if file.startswith(extensions)]


def test_an_edit_recompiles_its_own_folder_only(tmp_path):
    shutil.copytree(ROOT / "src/hitfield", tmp_path / "hitfield")
    code = "from hitfield.engine.layout import place; print(place.py_func.__qualname__)"
    before = python(code, PYTHONPATH=tmp_path)
    for edited, recompiles in [("elements", False), ("further", False), ("engine", True)]:
        for path in (tmp_path / "hitfield" / edited).glob("*.py"):
            path.write_bytes(path.read_bytes() + b"# a remark\n")
        assert (python(code, PYTHONPATH=tmp_path) != before) == recompiles
