"""What a notebook shows and stores. Two runs of the same code give the same bytes."""

import io
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL.Image import Image as Pixels
from PIL.Image import fromarray

from hitfield.paper.claims import PRINTED
from hitfield.paper.verdicts import in_words

DECIMALS, DIGITS = 10, 8  # stored; the solvers' last bits differ between processors
_SHOWN_DPI, _STORED_DPI = 100, 200


def rounded(value: float) -> float:
    """Round a number for storage."""
    return float(f"{round(value, DECIMALS):.{DIGITS}g}") + 0.0  # never -0.0


def say(text: str) -> None:
    """Show a sentence whose numbers come from this run."""
    display(Markdown(text))


@contextmanager
def spoken() -> Iterator[None]:
    """Show the library's warnings as sentences, without a path of the machine."""
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
        yield
    for text in dict.fromkeys(str(each.message) for each in caught):
        say(f"**Warning:** {text}.")


def _in_words(text: str) -> str:
    """Spell out the label of a claim, such as holder.steps.bridge. Any other text stays."""
    return in_words(text) if text in PRINTED else text


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    """Format a table, with blanks for missing values."""

    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        if not isinstance(value, float):
            return _in_words(str(value))
        return f"{rounded(value):#.{digits}g}".rstrip(".") if value % 1 else f"{value:.{digits}g}"

    rows = [list(map(_in_words, map(str, table.columns))), ["---"] * table.shape[1]]
    rows += [list(map(cell, row)) for row in table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def show(table: pd.DataFrame, digits: int = 3) -> None:
    """Show a table."""
    say(markdown(table, digits))


def show_rates(table: pd.DataFrame) -> None:
    """Show a table whose numbers all get two decimals, as the paper's rates do."""
    show(table.map(lambda x: f"{x:.2f}" if isinstance(x, float) else x, na_action="ignore"))


@contextmanager
def _however_slow() -> Iterator[None]:
    """Hide a warning that goes by the clock, and would make a busy machine's notebook differ."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'Creating legend with loc="best" can be slow')
        yield


def _pixels(figure: Figure) -> Pixels:
    """Lay a figure out and draw it. That is slow, so the shown and the stored picture share it."""
    own_canvas, own_dpi = figure.canvas, figure.dpi
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(_STORED_DPI)
    try:
        canvas.draw()
    finally:
        figure.set_dpi(own_dpi)
        figure.set_canvas(own_canvas)
    return fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _store_pdf(figure: Figure, path: Path) -> None:
    """Store a figure in the layout that it has. `savefig` would work that out again."""
    engine = figure.get_layout_engine()
    figure.set_layout_engine(None)
    try:
        figure.savefig(path, metadata={"CreationDate": None, "Creator": None, "Producer": None})
    finally:
        figure.set_layout_engine(engine)


class _Picture(Image):
    def __repr__(self) -> str:  # all that a source notebook stores of it
        return f"Run this cell to see the picture. {self.alt}"


def _show(pixels: Pixels, alt: str, name: str = "") -> None:
    picture = io.BytesIO()
    pixels.reduce(_STORED_DPI // _SHOWN_DPI).save(picture, "png")
    display(_Picture(picture.getvalue(), alt=alt, metadata={"name": name}))


def sketch(figure: Figure, alt: str = "") -> None:
    """Show a figure that has no numbers to store. `alt` says what it shows."""
    with _however_slow():
        _show(_pixels(figure), alt)


def stored(name: str) -> pd.DataFrame:
    """Read a table that an earlier stage left in figures/data."""
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (path := folder / "figures" / "data" / f"{name}.csv").exists():
            return pd.read_csv(path)
    raise FileNotFoundError(f"figures/data/{name}.csv is missing; run dvc repro in the project")


class Report:
    """Shows figures, and stores them with their data under `output` unless that is empty."""

    def __init__(self, output: str) -> None:
        self._output = output

    def _path(self, name: str) -> Path:
        path = Path(self._output) / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Store a table as CSV."""
        if self._output:
            table.to_csv(
                self._path(f"data/{name}.csv"),
                index=False,
                lineterminator="\n",
                float_format=lambda value: f"{rounded(value):.{DIGITS}g}",
            )

    def metrics(self, name: str, values: dict[str, Any]) -> None:
        """Store nested numbers as JSON, for `dvc metrics`."""
        if self._output:
            plain = json.loads(json.dumps(values), parse_float=lambda text: rounded(float(text)))
            text = json.dumps(plain, indent=2, allow_nan=False) + "\n"
            self._path(f"data/{name}.json").write_text(text, newline="\n")

    def figure(self, name: str, figure: Figure, data: pd.DataFrame, alt: str = "") -> None:
        """Show a figure, and store it as PNG and PDF with the numbers behind it."""
        with _however_slow():
            pixels = _pixels(figure)
            _show(pixels, alt, name)
            if self._output:
                pixels.save(self._path(f"{name}.png"), dpi=(_STORED_DPI, _STORED_DPI))
                _store_pdf(figure, self._path(f"{name}.pdf"))
        self.table(name, data)
