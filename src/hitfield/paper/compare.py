"""Compare two copies of the results: `python -m hitfield.paper.compare COMMITTED RECOMPUTED`.

Tables and metrics must agree up to the rounding of their last digits. The text of executed
notebooks and pages must be equal. Pictures must exist on both sides; their bytes depend on the
machine, and the numbers behind them are in the tables.
"""

import json
import math
import re
import sys
from pathlib import Path

RESULTS = (
    "article/*.pdf",
    "figures/**/*.*",
    "study/**/*.*",
    "notebooks/executed/*.ipynb",
    "docs/*.md",
    "README.md",
)
RELATIVE, ABSOLUTE = 1e-6, 1e-9
MATCH = "The recomputed results match the committed ones."
_NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def _lines(path: Path) -> list[str]:
    if path.suffix in (".png", ".pdf"):
        return []
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        notebook = json.loads(text, object_hook=lambda node: node | {"image/png": None})
        text = json.dumps(notebook["cells"], indent=0, sort_keys=True)
    return text.splitlines()


def _close(old: str, new: str) -> bool:
    a, b = _NUMBER.split(old), _NUMBER.split(new)  # text, number, text, ...
    return a[::2] == b[::2] and all(
        math.isclose(float(x), float(y), rel_tol=RELATIVE, abs_tol=ABSOLUTE)
        for x, y in zip(a[1::2], b[1::2], strict=True)
    )


def results_in(root: Path) -> set[Path]:
    """Return the names of the results in a copy of the project, without an editor's leavings."""
    names = {path.relative_to(root) for pattern in RESULTS for path in root.glob(pattern)}
    return {name for name in names if not any(part.startswith(".") for part in name.parts)}


def first_difference(committed: Path, recomputed: Path) -> str:
    """Describe where two files first differ, or return nothing if they agree."""
    before, after = _lines(committed), _lines(recomputed)
    for a, b in zip([*before, "<end>"], [*after, "<end>"], strict=False):
        if a != b and not (committed.suffix in (".csv", ".json") and _close(a, b)):
            return f"\n  committed:  {a:.300}\n  recomputed: {b:.300}"
    return ""


def differences(committed: Path, recomputed: Path) -> list[str]:
    """Describe the first difference in each file."""
    old, new = results_in(committed), results_in(recomputed)
    found = [f"{name.as_posix()}: on one side only" for name in sorted(old ^ new)]
    for name in sorted(old & new):
        if difference := first_difference(committed / name, recomputed / name):
            found.append(f"{name.as_posix()}:{difference}")
    return found if old else ["there are no committed results"]


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    if problems := differences(Path(sys.argv[1]), Path(sys.argv[2])):
        sys.exit("\n".join(["The recomputed results differ from the committed ones.", *problems]))
    print(MATCH)
