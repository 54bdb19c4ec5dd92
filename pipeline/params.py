"""From params.yaml to what each notebook is given: the sections that DVC tracks for its stage."""

import codecs
import unicodedata
from pathlib import Path
from typing import Any

import nbformat
from ruamel.yaml import YAML, YAMLError

Stage = dict[str, Any]


def read_yaml(path: Path) -> Any:
    """Read UTF-8 YAML, with or without a byte-order mark."""
    data = path.read_bytes()
    try:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data:
            raise UnicodeDecodeError("utf-8", data, 0, 1, "this is UTF-16")
        text = data.decode("utf-8-sig")
        _refuse_odd_spaces(text)
        return YAML(typ="safe", pure=True).load(text)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not UTF-8; save {path.name} as UTF-8") from error
    except YAMLError as error:
        raise ValueError(f"not valid YAML: {error}") from error


def _refuse_odd_spaces(text: str) -> None:
    """Name a character that looks like a space or like nothing, as text from a web page has."""
    for number, line in enumerate(text.split("\n"), 1):
        for character in line.partition(" #")[0] * (not line.lstrip(" ").startswith("#")):
            if character != " " and unicodedata.category(character) in ("Zs", "Cf"):
                name = unicodedata.name(character).lower()
                raise ValueError(f"line {number} has a {name}; delete it, or type a plain space")


def outputs_of(stage: Stage) -> list[str]:
    """Return the files that a stage writes."""
    return [next(iter(entry)) for entry in stage.get("outs", []) + stage.get("metrics", [])]


def notebook_of(stage: Stage) -> str | None:
    """Return the source notebook of a stage."""
    return next((dep for dep in stage["deps"] if dep.endswith(".ipynb")), None)


def _tracked(stage: Stage) -> list[str]:
    """Return the sections of params.yaml that DVC tracks for a stage."""
    return [entry for entry in stage.get("params", []) if isinstance(entry, str)]


def defaults_of(notebook: Path) -> dict[str, Any]:
    """Return the values in a notebook's parameters cell."""
    cells = nbformat.read(notebook, as_version=4).cells
    values: dict[str, Any] = {}
    exec(next(c for c in cells if "parameters" in c.metadata.get("tags", [])).source, {}, values)
    return values


def stage_parameters(root: Path, params: Any) -> dict[str, tuple[dict[str, Any], list[str]]]:
    """Check the whole file; return each notebook's values, and the names left at their default."""
    # These are slow to import, so a stage leaves that to its kernel.
    from hitfield.paper.cases import PAPER_CASES
    from hitfield.paper.parameters import check_names, parse

    stages = {n: s for n, s in read_yaml(root / "dvc.yaml")["stages"].items() if notebook_of(s)}
    check_names(
        "the file", params, ["cases", "meshes", *(n for n in stages if n in _tracked(stages[n]))]
    )
    params = params | read_yaml(root / "params_extra.yaml")
    shared = parse(
        {name: params[name] for name in ("cases", "meshes") if params.get(name) is not None}
    )
    given = {}
    for name, stage in stages.items():
        defaults, tracked = defaults_of(root / str(notebook_of(stage))), _tracked(stage)
        sources = {key: name for key in defaults if key not in ("output", "cases", *tracked)}
        own, values = {} if params.get(name) is None else params[name], {}
        borrowed = stage.get("meta", {}).get("borrows", {})  # parameter: another stage's section
        check_names(name, own, [key for key in sources if key not in borrowed])
        if "cases" in defaults:
            values["cases"] = {
                c: v for c, v in shared.get("cases", {}).items() if f"cases.{c}" in tracked
            }
        if "meshes" in tracked and "meshes" in shared:
            values["meshes"] = shared["meshes"]
        for key, section in (sources | borrowed).items():
            if key in (params.get(section) or {}):
                values[key] = params[section][key]
        missing = [key for key in defaults if key not in (*values, "output") and name in tracked]
        for case in (key.removeprefix("cases.") for key in tracked if key.startswith("cases.")):
            missing += [
                f"{case}.{key}"
                for key in PAPER_CASES[case]
                if key not in values["cases"].get(case, {})
            ]
        checked = parse(defaults | values, name)
        if "cases" in values:  # a notebook is told only what differs from the paper's
            changes = {
                c: {k: x for k, x in v.items() if x != PAPER_CASES[c][k]}
                for c, v in values["cases"].items()
            }
            checked["cases"] = {case: change for case, change in changes.items() if change}
        given[name] = {key: checked[key] for key in values}, missing
    return given


def checked(root: Path | str) -> dict[str, tuple[dict[str, Any], list[str]]]:
    """Return `stage_parameters` for a project's params.yaml, or stop with the cause."""
    try:
        return stage_parameters(Path(root), read_yaml(Path(root, "params.yaml")))
    except (TypeError, ValueError) as error:
        raise SystemExit(f"params.yaml: {error}\nNo result was changed.") from None
