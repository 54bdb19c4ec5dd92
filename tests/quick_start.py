"""Settings that save time and change no result. Pytest and nbval's kernels load them first."""

import gc
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin against the other worker
gc.set_threshold(50_000)  # compiling makes many objects, and each full collection visits them all

# nbval imports jsonschema, which would spend seconds on this optional grammar of web addresses.
sys.modules.setdefault("rfc3987_syntax", None)
