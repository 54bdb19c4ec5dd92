"""The Jupyter kernel that runs a notebook."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_core.utils import run_sync

# Every notebook imports these, and the kernel does so while the stage is busy with its own imports.
# They make very many objects that never die, which the garbage collector need not search.
_WARM_UP = """
import gc
gc.disable()
import matplotlib.figure, numba, pandas, scipy.stats
gc.freeze()
gc.enable()
"""


@contextmanager
def started(cwd: Path) -> Iterator[AsyncKernelManager]:
    """Start a kernel without waiting for it, and stop it afterwards.

    It is this very interpreter, whatever kernels are registered on the machine.
    """
    own = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_spec_manager=own, transport_encryption="auto")
    options = [
        "--HistoryManager.hist_file=:memory:",
        f"--IPKernelApp.exec_lines=exec({_WARM_UP!r}, dict())",  # it leaves the notebook no names
    ]
    environment = {
        "OPENBLAS_NUM_THREADS": "1",  # its idle threads spin against ours
        **os.environ,
        "TQDM_DISABLE": "1",  # a bar would land in the notebook
    }
    run_sync(manager.start_kernel)(cwd=str(cwd), env=environment, extra_arguments=options)
    try:
        yield manager
    finally:
        run_sync(manager.shutdown_kernel)(now=True)
