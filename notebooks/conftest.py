"""How nbval runs the notebooks: one after another in the same kernel, which forgets each in turn.

Starting a kernel and loading the library take longer than most notebooks do at their small sizes.
The pipeline gives each a kernel of its own, so it would catch one that leans on another.
"""

import os

import nbval.plugin
from nbval.kernel import RunningKernel

os.environ["TQDM_DISABLE"] = "1"  # a bar would land in the outputs that nbval compares
_kernels: list[RunningKernel] = []


class _Reused(RunningKernel):
    def stop(self) -> None:
        self.await_reply(self.execute_cell_input("get_ipython().reset()"), timeout=60)


def _kernel(*args: object, **kwargs: object) -> RunningKernel:
    if not _kernels or not _kernels[-1].is_alive():
        _kernels.append(_Reused(*args, **kwargs))
    return _kernels[-1]


def pytest_sessionfinish() -> None:
    for kernel in _kernels:
        RunningKernel.stop(kernel)


nbval.plugin.RunningKernel = _kernel
