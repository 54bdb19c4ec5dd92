"""Time the commands that people wait for, in fresh clones, beside those of the last release.

A shared machine's speed can drift by half within an hour. So the commands that are compared take
turns of a second or two, and each is paused while another runs. To time only some, name the
release's: `python benchmarks/commands.py "make test"`.
"""

import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import pandas as pd
import psutil
from release import COLUMNS, RELEASE, fresh_clone, has_history, row

# For each command of the release: ours that are compared with it, and the largest ratio allowed.
COMMANDS = {
    "make test": {"make test": 0.4},
    "make reproduce": {"make figures": 1 / 3, "make reproduce": 0.7},
    ".ci/run": {".ci/run": 0.75},
}
_TURN = 2.0  # seconds, for the release. Ours get less, so that all end at about the same time.


class Command:
    """A command in a fresh clone, with its setting up. It runs only when it is given a turn."""

    def __init__(self, stack: ExitStack, command: str, commit: str, turn: float) -> None:
        self.name, self.seconds, self._turn = f"`{command}` at {commit}", 0.0, turn
        clone = stack.enter_context(fresh_clone(commit))
        self._log = stack.enter_context((clone / ".git/log").open("w+", errors="replace"))
        self._process = psutil.Popen(
            command.split(), cwd=clone, stdin=subprocess.DEVNULL, stdout=self._log, stderr=self._log
        )
        self._pause()
        stack.callback(self._tell_paused, "kill")

    def take_turn(self) -> bool:
        """Run for a while, and say whether there is more to do."""
        start = time.perf_counter()
        self._tell_paused("resume")
        with suppress(psutil.TimeoutExpired):
            self._process.wait(self._turn)
        self._pause()
        self.seconds += time.perf_counter() - start
        if self._process.returncode:
            self._log.seek(0)
            sys.exit(f"{self._log.read()[-5000:]}\n{self.name} failed.")
        return self._process.returncode is None

    def _pause(self) -> None:
        """Stop each process before listing its children, so that no new one escapes."""
        self._paused: list[psutil.Process] = [self._process]
        for process in self._paused:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
                self._paused += process.children()

    def _tell_paused(self, action: str) -> None:
        for process in self._paused:
            with suppress(psutil.NoSuchProcess):
                getattr(process, action)()


def commands(*chosen: str) -> pd.DataFrame:
    """Return the seconds of the last commit's commands, beside the release's."""
    if not has_history():
        return pd.DataFrame(columns=COLUMNS)
    rows = []
    for old in chosen or COMMANDS:
        with ExitStack() as stack:
            release = Command(stack, old, RELEASE, _TURN)
            ours = {x: Command(stack, x, "HEAD", _TURN * most) for x, most in COMMANDS[old].items()}
            running = [release, *ours.values()]
            while running:
                running = [each for each in running if each.take_turn()]
        for name, own in ours.items():
            before, now = round(release.seconds), round(own.seconds)
            rows.append(row(f"`{name}`", before, now, COMMANDS[old][name]))
    return pd.DataFrame(rows, columns=COLUMNS)


if __name__ == "__main__":
    print(commands(*sys.argv[1:]).to_string(index=False))
