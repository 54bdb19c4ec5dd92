import os
import platform

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"  # the examples in the docs draw

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

# These files test the project around the library: its pipeline, results and layout.
PROJECT = {"layout", "parameters", "rerun", "results", "toolchain"}

# Each worker takes a whole file at a time, in this order. The first files need different parts of
# the library, so that both workers do not compile the same code at once. The last are brief, so
# that neither worker waits long for the other.
FIRST = [
    "toolchain",
    "10_summary",
    "01_introduction",
    "13_neurons",
    "12_banks",
    "17_common_noise",
    "18_contagion",
    "release",
    "solve",
]
LAST = ["agreement", "laws", "limit", "noise", "parameters", "measures", "display", "layout"]


def name_of(item):
    return item.path.stem.removeprefix("test_")


def place_of(item):
    order = [*FIRST, "any other", *LAST]
    return order.index(name_of(item) if name_of(item) in order else "any other")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=place_of)
    for item in items:
        of_project = name_of(item) in PROJECT or item.path.suffix == ".ipynb"
        if not (of_project or item.get_closest_marker("toolchain")):
            item.add_marker("library")
        if item.get_closest_marker("pinned") and platform.libc_ver()[0] != "glibc":
            item.add_marker(pytest.mark.skip(reason="the bits were recorded with glibc's maths"))


@pytest.fixture
def no_mesh_check(monkeypatch):
    """Spare a test that would ignore a MeshWarning the runs that decide whether to give one."""
    monkeypatch.setattr("hitfield.diagnostics.coarse._is_harmless", lambda run: True)
