"""Tell a stage's new files from ones that differ only as two processors' last bits do."""

import base64
import io
import json
from pathlib import Path

import numpy as np
from PIL import Image

from hitfield.paper import compare

# Last bits move the shade of a few pixels by 1 or 2 out of 255, and now and then flip a single
# one. The least edit, such as one digit of a legend, changes dozens by much more.
_SHADE, _STRAY_PIXELS = 32, 4


def _pictures(path: Path) -> list[bytes]:
    if path.suffix == ".png":
        return [path.read_bytes()]
    if path.suffix != ".ipynb":
        return []
    cells = json.loads(path.read_bytes())["cells"]
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    return [base64.b64decode("".join(data["image/png"])) for data in shown if "image/png" in data]


def _look_alike(first: bytes, second: bytes) -> bool:
    if first == second:
        return True
    a, b = (np.asarray(Image.open(io.BytesIO(each)), dtype=int) for each in (first, second))
    return a.shape == b.shape and (np.abs(a - b).max(axis=-1) > _SHADE).sum() <= _STRAY_PIXELS


def unchanged(old: Path, new: Path) -> bool:
    """Say whether two files hold the same text and numbers, and pictures that look the same.

    A figure's PDF only has to be whole, since its PNG speaks for it.
    """
    try:
        if old.suffix == ".pdf":
            return old.read_bytes().rstrip().endswith(b"%%EOF")
        if compare.first_difference(old, new):
            return False
        pairs = zip(_pictures(old), _pictures(new), strict=True)
        return all(_look_alike(*pair) for pair in pairs)
    except (OSError, ValueError, KeyError):  # the old file is missing or damaged
        return False
