"""Progress bars for long runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_DELAY = 1.0  # seconds before a bar appears unasked


@contextmanager
def progress_bar(
    total: int | None, unit: str, show: bool | None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the amount done so far.

    True shows a bar on standard error and False hides it. None shows it once a run proves long,
    unless the environment variable TQDM_DISABLE is set.
    """
    if show is not None and not isinstance(show, bool):
        raise TypeError(f"progress must be True, False or None, not {show!r}")
    if show is False or sys.stderr is None:
        yield lambda _: None
        return
    options = {"disable": False} if show else {"delay": _DELAY, "leave": False}
    with tqdm(total=total, unit=unit, unit_scale=total is None, **options) as bar:
        yield lambda done: bar.update(done - bar.n)
