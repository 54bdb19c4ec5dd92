"""Time what users wait for, beside the last release. That needs git and the project's history."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from timing import HERE, in_new_process, target

RELEASE = "8bab0ea"
COLUMNS = ["", "release, s", "now, s", "ratio"]
# Each function of waits.py: its description, the most that its ratio should be, and its rounds.
# Algorithm 2 should differ little, so it needs more rounds to tell a change from the load.
WAITS = {
    "first_use": ("A first `simulate` and `solve`, with imports and compilation", 2 / 3, 4),
    "table": ("`solve` with a volatility from a table", 1 / 3, 4),
    "bursts": ("`solve` through repeated bursts", 1 / 2, 4),
    "algorithm_2": ("Algorithm 2", 1.0, 16),
}


def has_history() -> bool:
    """Say whether the release can be checked out here. If it cannot, tell the user."""
    try:
        subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=HERE, check=True)
    except (OSError, subprocess.CalledProcessError):
        print(f"Not compared with release {RELEASE}, which needs a full git clone.")
        return False
    return True


@contextmanager
def fresh_clone(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", HERE.parent, folder], check=True)
        subprocess.run(["git", "switch", "--quiet", "--detach", commit], cwd=folder, check=True)
        yield Path(folder)


def row(name: str, release: float, now: float, most: float) -> tuple[str, float, float, float]:
    target(f"{name}: over the release", now / release, most=most)
    return name, release, now, now / release


def timed(wait: str, root: Path) -> list[float]:
    """Return the seconds and the answer of a function of waits.py, with the library in `root`."""
    code, library = f"import waits; print(*waits.{wait}())", str(root / "src")
    if wait != "first_use":
        return in_new_process(code, PYTHONPATH=library)
    with tempfile.TemporaryDirectory() as empty:
        return in_new_process(code, PYTHONPATH=library, NUMBA_CACHE_DIR=empty)


def against_release() -> pd.DataFrame:
    if not has_history():
        return pd.DataFrame(columns=COLUMNS)
    rows = []
    with fresh_clone(RELEASE) as old:
        for wait, (name, most, count) in WAITS.items():
            rounds = [[timed(wait, root) for root in (old, HERE.parent)] for _ in range(count)]
            seconds, answers = np.transpose(rounds)  # each is [version, round]
            if np.ptp(answers) > 1e-7:
                sys.exit(f"The two versions disagree on {wait}: {answers}")
            release, now = seconds.min(axis=1)
            rows.append(row(name, release, now, most))
    return pd.DataFrame(rows, columns=COLUMNS)


def make(goal: str, clone: Path, may_fail: bool) -> float:
    """Return the seconds that a goal of the Makefile takes."""
    command = ["make", goal, f"PYTHON={sys.executable}", *["--ignore-errors"] * may_fail]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=clone, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stdout[-3000:]}{done.stderr[-3000:]}\n`make {goal}` failed in a clone.")
    return time.perf_counter() - start


def commands() -> pd.DataFrame:
    """The README's two commands, once each, in clones of the release and of the last commit.

    A few of the release's tests fail on some processors. It goes on past them, to do all its work.
    """
    if not has_history():
        return pd.DataFrame(columns=COLUMNS)
    with fresh_clone(RELEASE) as trial:  # so that neither version waits for a download
        make("setup", trial, may_fail=False)
    with fresh_clone(RELEASE) as old, fresh_clone("HEAD") as new:
        rows = [
            row(f"`make {goal}`", make(goal, old, goal == "test"), make(goal, new, False), most)
            for goal, most in (("test", 3 / 4), ("reproduce", 1.0))
        ]
    return pd.DataFrame(rows, columns=COLUMNS)
