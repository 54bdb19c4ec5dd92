"""Run one stage of dvc.yaml: check the parameters, execute the notebook, publish its files.

A notebook writes to build/STAGE, and its files replace the old ones only after it has succeeded.
If they differ from the old ones in last bits alone, the old ones stay.
"""

import shutil
import sys
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from hitfield.support import checks
from pipeline import kernel
from pipeline.params import Stage, checked, notebook_of, outputs_of, read_yaml
from pipeline.publish import drop_pictures, fold_parameters, move_links, normalise
from pipeline.unchanged import unchanged

# The kernel checks the parameters. That takes SciPy and numba, which only it has to import anyway.
_CHECK = "__import__('pipeline.params').params.checked({!r})[{!r}]"


def execute(
    source: Path, parameters: dict[str, Any], manager: AsyncKernelManager, kept: Path
) -> Any:
    """Run a notebook with papermill and return it normalised. If it fails, leave it at `kept`."""
    kept.parent.mkdir(parents=True, exist_ok=True)
    try:
        executed = papermill.execute_notebook(
            nbformat.read(source, as_version=4),
            str(kept),
            parameters,
            kernel_name="python3",
            km=manager,
            progress_bar=sys.stderr.isatty(),
            request_save_on_cell_execute=False,
        )
    except papermill.PapermillExecutionError as error:
        cause = f"{error.ename}: {error.evalue}\nRaised by cell [{error.exec_count}]"
    except DeadKernelError:
        cause = "The kernel died, perhaps for lack of memory,\nin the run"
    else:
        kept.unlink()
        return normalise(executed)
    raise SystemExit(f"{cause} of {source.name}, kept as {kept}\nNo result was changed.")


def run_stage(root: Path, name: str) -> None:
    """Run a stage, then move its files to where dvc.yaml declares them."""
    stages = read_yaml(root / "dvc.yaml")["stages"]
    try:
        name = checks.choice("the stage", name, stages)
    except ValueError as error:
        raise SystemExit(str(error)) from None
    number = list(stages).index(name) + 1
    print(
        f"Stage {number} of {len(stages)}, {name}; at most {len(stages) - number} left.", flush=True
    )
    if notebook_of(stages[name]):
        return _run_notebook(root, name, stages)
    checked(root)
    from pipeline import article, pages

    return article.build(root) if name == "article" else pages.update(root)


def _run_notebook(root: Path, name: str, stages: dict[str, Stage]) -> None:
    source, output = root / str(notebook_of(stages[name])), f"build/{name}"
    staging = root / output
    with kernel.started(root) as manager:
        parameters, missing = kernel.value_of(_CHECK.format(str(root), name), manager)
        if missing:
            print(f"Not in params.yaml, so left at the default: {', '.join(missing)}.", flush=True)
        shutil.rmtree(staging, ignore_errors=True)
        executed = execute(source, parameters | {"output": output}, manager, staging / source.name)
    fold_parameters(executed, parameters)
    homes = {
        root / str(notebook_of(s)): root / outputs_of(s)[0]
        for s in stages.values()
        if notebook_of(s)
    }
    move_links(executed, source, homes)
    _write(executed, staging / source.name)
    written = {path.name: path for path in staging.rglob("*") if path.is_file()}
    declared = {Path(path).name: root / path for path in outputs_of(stages[name])}
    if difference := written.keys() ^ declared.keys():
        raise SystemExit(f"{source.name} and dvc.yaml disagree about {sorted(difference)}")
    if not all(unchanged(target, written[file]) for file, target in declared.items()):
        for file, target in declared.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            written[file].replace(target)
    shutil.rmtree(staging)


def refresh_sources(root: Path, names: list[str]) -> None:
    """Store new outputs, at the small default sizes, in the source notebooks."""
    sources = sorted((root / "notebooks").glob("*.ipynb"))
    chosen = [source for source in sources if not names or any(n in source.name for n in names)]
    if not chosen:
        raise SystemExit(f"No notebook has {' or '.join(names)} in its name.")
    for source in chosen:
        print(source.name, flush=True)
        with kernel.started(source.parent) as manager:
            executed = execute(source, {}, manager, root / "build" / source.name)
        drop_pictures(executed)
        _write(executed, source)


def _write(notebook: Any, path: Path) -> None:
    """Store a notebook with the same line ends on every system, as `nbformat.write` does not."""
    path.write_text(nbformat.writes(notebook) + "\n", "utf-8", newline="\n")
