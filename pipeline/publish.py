"""Make an executed notebook fit to read where it is published, and the same on every run."""

import ast
import copy
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat

_LINK = re.compile(r"(?<=\]\()(?!http)[^)#]+")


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
        cell.id = f"cell-{number}"
        cell.metadata = nbformat.from_dict({"tags": tags} if tags else {})
    return notebook


def drop_pictures(notebook: Any) -> None:
    """Remove the pictures from a notebook's outputs. They are large, and nbval ignores them."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            output.get("data", {}).pop("image/png", None)


def fold_parameters(notebook: Any, values: Mapping[str, Any]) -> None:
    """Put the values of the run in place of the defaults, so that there is one cell of them."""
    notebook.cells = [
        c for c in notebook.cells if "injected-parameters" not in c.metadata.get("tags", [])
    ]
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code, 1):
        cell.execution_count = number
    cell = next(c for c in code if "parameters" in c.metadata.get("tags", []))
    source = cell.source
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign) and (name := ast.unparse(node.targets[0])) in values:
            old = re.escape(str(ast.get_source_segment(source, node)))
            new = f"{name} = {values[name]!r}"
            cell.source = re.sub(f"(?m)^{old}", new.replace("\\", r"\\"), cell.source)
    cell.source = re.sub(r"\A# Defaults.*", "# The values of this run.", cell.source)


def move_links(notebook: Any, source: Path, homes: Mapping[Path, Path]) -> None:
    """Aim relative links from where the notebook is published; `homes` says that for each."""

    def moved(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(source.parent / link[0]))
        return Path(os.path.relpath(homes.get(target, target), homes[source].parent)).as_posix()

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _LINK.sub(moved, cell.source)
