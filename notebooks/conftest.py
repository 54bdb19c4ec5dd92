"""The environment of nbval's kernels."""

import os
from pathlib import Path

os.environ["TQDM_DISABLE"] = "1"  # a bar would land in the outputs that it compares
os.environ["PYTHONSTARTUP"] = str(Path(__file__).parents[1] / "tests" / "quick_start.py")
