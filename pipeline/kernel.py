"""The Jupyter kernel that runs a notebook."""

import ast
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_core.utils import run_sync

# Every notebook imports these. They make very many objects that never die, which the garbage
# collector need not search.
_WARM_UP = """
import gc
gc.disable()
import matplotlib.figure, numba, pandas, scipy.stats
gc.freeze()
gc.enable()
"""
_PATIENCE = 600  # seconds for an answer, which a kernel that has died never gives


@contextmanager
def started(cwd: Path) -> Iterator[AsyncKernelManager]:
    """Start a kernel without waiting for it, and stop it afterwards.

    It is this very interpreter, whatever kernels are registered on the machine.
    """
    own = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_spec_manager=own, transport_encryption="auto")
    options = [
        "--HistoryManager.hist_file=:memory:",
        "--PlainTextFormatter.max_seq_length=0",  # so that `value_of` gets a long list whole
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


@run_sync
async def value_of(expression: str, manager: AsyncKernelManager) -> Any:
    """Evaluate an expression in the kernel, unseen by the notebook. It must give plain values."""
    client = manager.client()
    client.start_channels()
    try:
        await client.wait_for_ready()
        request = {"silent": True, "user_expressions": {"value": expression}}
        reply = await client.execute("", **request, reply=True, timeout=_PATIENCE)
    finally:
        client.stop_channels()
    answer = reply["content"]["user_expressions"]["value"]
    if answer["status"] == "ok":
        return ast.literal_eval(answer["data"]["text/plain"])
    on_purpose = answer["ename"] == "SystemExit"
    raise SystemExit(answer["evalue"] if on_purpose else "\n".join(answer["traceback"]))
