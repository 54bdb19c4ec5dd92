"""Calls that `release.py` times, each in a new process. Each function returns its seconds.

This runs with the last release's library too, so it uses nothing newer.
"""

import time
import timeit

STARTED = time.perf_counter()

import numpy as np  # noqa: E402
from scipy import stats  # noqa: E402

import hitfield as hf  # noqa: E402

HOLDER = hf.Model(0.8, stats.gamma(1.5, scale=0.5))


def first_use() -> float:
    """The imports and the first two calls. With an empty cache, that is mostly compilation."""
    hf.simulate(HOLDER, hf.uniform_mesh(2, 100), 10_000, seed=1)
    hf.solve(HOLDER, 2)
    return time.perf_counter() - STARTED


def table() -> float:
    """`solve` with a volatility that has a new value in each of 60 months."""
    values = np.random.default_rng(1).uniform(0.5, 1.5, 60)
    model = hf.Model(0.3, 1.0, volatility=lambda t, y: values[min(int(12 * t), 59)])
    return timeit.timeit(lambda: hf.solve(model, 5), number=1)


def bursts() -> float:
    """`solve` through the repeated bursts of a network."""
    return timeit.timeit(lambda: hf.solve(hf.Neurons(0.6, 0.8, 5.0), 0.4), number=1)


def algorithm_2() -> float:
    """The paper's scheme, with two million particles and 200 steps."""
    mesh = hf.uniform_mesh(2, 200)
    return min(timeit.repeat(lambda: hf.simulate(HOLDER, mesh, 2e6, seed=1), number=1, repeat=10))
