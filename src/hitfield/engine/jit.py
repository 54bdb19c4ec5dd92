"""Compilation with a disk cache that cannot go stale."""

import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any

import numba
from numba.extending import register_jitable


def _source_digest() -> str:
    digest = hashlib.sha256()
    package = resources.files("hitfield")
    for folder in (package, package / "engine", package / "noisefree"):
        for source in sorted(folder.iterdir(), key=lambda entry: entry.name):
            if source.name.endswith(".py"):
                digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


_DIGEST = _source_digest()


def compiled(*, allocates: bool = True) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile an entry point that releases the GIL, and cache it on disk.

    Numba checks only the file that defines a cached function, not the files of its callees.
    Its cache is filed by qualified name, so a digest of the whole library goes into that name.

    `allocates=False` turns off reference counts on arrays, over which threads would contend.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        function.__qualname__ += f"_{_DIGEST}"
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": allocates}
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder is writable: compile in every process
            return numba.njit(**options)(function)

    return decorate


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper that allocates nothing and is merged into its compiled callers."""
    return register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function)
