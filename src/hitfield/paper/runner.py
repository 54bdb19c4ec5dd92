"""Run one stage of dvc.yaml: check the parameters, execute the notebook, publish its files.

A notebook receives exactly the parameters that DVC tracks for its stage. It writes to a staging
folder, and its files replace the old ones only after it has succeeded.
"""

import codecs
import copy
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import nbformat
from ruamel.yaml import YAML, YAMLError

from hitfield import checks
from hitfield.paper.cases import PAPER_CASES
from hitfield.paper.parameters import assigned_names, check_names, parse


def read_yaml(path: Path) -> Any:
    """Read UTF-8 YAML, with or without a byte-order mark."""
    data = path.read_bytes()
    try:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data:
            raise UnicodeDecodeError("utf-8", data, 0, 1, "this is UTF-16")
        return YAML(typ="safe", pure=True).load(data.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not UTF-8; save {path.name} as UTF-8") from error
    except YAMLError as error:
        raise ValueError(f"not valid YAML: {error}") from error


def notebook_of(stage: dict[str, Any]) -> str | None:
    """Return the source notebook of a stage."""
    return next((dep for dep in stage["deps"] if dep.endswith(".ipynb")), None)


def _require_names(where: str, given: Any, names: list[str]) -> None:
    check_names(where, given, names)
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"{where} lacks {', '.join(missing)}")


def stage_parameters(root: Path, params: Any) -> dict[str, dict[str, Any]]:
    """Check the whole parameter file, and return what each notebook stage is given."""
    stages = read_yaml(root / "dvc.yaml")["stages"]
    keys = [key for stage in stages.values() for key in stage.get("params", [])]
    _require_names("the file", params, list(dict.fromkeys(key.split(".")[0] for key in keys)))
    _require_names("cases", params["cases"], list(PAPER_CASES))
    for name, printed in PAPER_CASES.items():
        _require_names(f"cases.{name}", params["cases"][name], list(printed))
        initial = params["cases"][name]["initial"]
        _require_names(f"cases.{name}.initial", initial, list(printed["initial"]))
    parse({"cases": params["cases"], "meshes": params["meshes"]})

    given = {}
    for name, stage in stages.items():
        if (notebook := notebook_of(stage)) is None:
            continue
        values: dict[str, Any] = {}
        for key in stage.get("params", []):
            section, *path = key.split(".")
            if section == "cases":
                case = params["cases"][path[0]]
                chosen = {path[1]: case[path[1]]} if path[1:] else case
                values.setdefault("cases", {}).setdefault(path[0], {}).update(chosen)
            elif section != name:
                values[key.split(".")[-1]] = params[section][path[0]] if path else params[section]
        if name in params:
            cells = nbformat.read(root / notebook, as_version=4).cells
            cell = next(c for c in cells if "parameters" in c.metadata.get("tags", []))
            own = [n for n in assigned_names(cell.source) if n not in {*values, "output"}]
            _require_names(name, params[name], own)
            values |= params[name]
        given[name] = parse(values, name)
    return given


def normalise(notebook: Any) -> Any:
    """Remove what differs between two runs of the same notebook: times, ids and versions."""
    notebook = copy.deepcopy(notebook)
    notebook.metadata = nbformat.from_dict(
        {
            "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
            "language_info": {"name": "python"},
        }
    )
    for number, cell in enumerate(notebook.cells):
        tags = cell.metadata.get("tags")
        cell.id, cell.metadata = (
            f"cell-{number}",
            nbformat.from_dict({"tags": tags} if tags else {}),
        )
    return notebook


def execute(source: Path, parameters: dict[str, Any], cwd: Path) -> Any:
    """Run a notebook with papermill, and return it normalised."""
    import papermill

    os.environ["TQDM_DISABLE"] = "1"  # for the kernel: a bar would land in the notebook
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin against ours
    executed = papermill.execute_notebook(
        str(source),
        None,
        parameters,
        kernel_name="python3",
        cwd=str(cwd),
        progress_bar=sys.stderr.isatty(),
    )
    return normalise(executed)


def _outputs(stage: dict[str, Any]) -> list[str]:
    return [next(iter(entry)) for entry in stage.get("outs", []) + stage.get("metrics", [])]


def run_stage(root: Path, name: str) -> None:
    """Run the notebook of a stage, then move its files to where dvc.yaml declares them."""
    stages = read_yaml(root / "dvc.yaml")["stages"]
    stage = stages[checks.choice("the stage", name, stages)]
    try:
        parameters = stage_parameters(root, read_yaml(root / "params.yaml"))[name]
    except (TypeError, ValueError) as error:
        raise SystemExit(f"params.yaml: {error}\nNo result was changed.") from None
    source, output = root / str(notebook_of(stage)), f"build/{name}"
    staging = root / output
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True)
    nbformat.write(execute(source, parameters | {"output": output}, root), staging / source.name)
    written = {path.name: path for path in staging.rglob("*") if path.is_file()}
    declared = {Path(path).name: root / path for path in _outputs(stage)}
    if difference := written.keys() ^ declared.keys():
        raise SystemExit(f"{source.name} and dvc.yaml disagree about {sorted(difference)}")
    for file, target in declared.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        written[file].replace(target)
    shutil.rmtree(staging)


def refresh_sources(root: Path, names: list[str]) -> None:
    """Store new outputs, at the small default sizes, in the source notebooks."""
    for source in sorted((root / "notebooks").glob("*.ipynb")):
        if not names or any(name in source.name for name in names):
            print(source.name)
            nbformat.write(execute(source, {}, source.parent), source)
