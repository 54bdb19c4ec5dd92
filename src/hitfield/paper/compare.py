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

RESULTS = ("figures/**/*.*", "study/**/*.*", "notebooks/executed/*.ipynb", "docs/*.md", "README.md")
RELATIVE, ABSOLUTE = 1e-6, 1e-9
_NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def _lines(path: Path) -> list[str]:
    if path.suffix in (".png", ".pdf"):
        return []
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text, object_hook=lambda node: node | {"image/png": None})["cells"]
        text = json.dumps(cells, indent=0, sort_keys=True)
    return text.splitlines()


def _close(old: str, new: str) -> bool:
    a, b = _NUMBER.split(old), _NUMBER.split(new)  # text, number, text, ...
    return a[::2] == b[::2] and all(
        math.isclose(float(x), float(y), rel_tol=RELATIVE, abs_tol=ABSOLUTE)
        for x, y in zip(a[1::2], b[1::2], strict=True)
    )


def differences(committed: Path, recomputed: Path) -> list[str]:
    """Describe the first difference in each file."""
    old, new = (
        {path.relative_to(root) for pattern in RESULTS for path in root.glob(pattern)}
        for root in (committed, recomputed)
    )
    found = [f"{name}: on one side only" for name in sorted(old ^ new)]
    for name in sorted(old & new):
        before, after = _lines(committed / name), _lines(recomputed / name)
        for a, b in zip([*before, "<end>"], [*after, "<end>"], strict=False):
            if a != b and not (name.suffix in (".csv", ".json") and _close(a, b)):
                found.append(f"{name}:\n  committed:  {a:.300}\n  recomputed: {b:.300}")
                break
    return found if old else ["there are no committed results"]


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    if problems := differences(Path(sys.argv[1]), Path(sys.argv[2])):
        sys.exit("\n".join(["The recomputed results differ from the committed ones.", *problems]))
    print("The recomputed results match the committed ones.")
