"""Settings that save time and change no result.

The Makefile puts this folder on PYTHONPATH for the tests, so every Python that they start loads it.
"""

import atexit
import gc
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin against the other worker
gc.set_threshold(50_000)  # compiling makes many objects, and each full collection visits them all
atexit.register(gc.freeze)  # so do those at the exit, which take a third of a brief process's time
sys.dont_write_bytecode = False  # or each process in a new environment would compile SciPy again
