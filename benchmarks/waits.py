"""Calls that `release.py` times, each in a new process. Each returns its seconds and an answer.

This runs with the last release's library too, so it uses nothing newer.
"""

import time

STARTED = time.perf_counter()

import numpy as np  # noqa: E402
from scipy import stats  # noqa: E402

import hitfield as hf  # noqa: E402

HOLDER = hf.Model(0.8, stats.gamma(1.5, scale=0.5))


def first_use() -> tuple[float, float]:
    """The imports and the first two calls. With an empty cache, that is mostly compilation."""
    run = hf.simulate(HOLDER, hf.uniform_mesh(2, 100), 10_000, seed=1)
    truth = hf.solve(HOLDER, 2)
    return time.perf_counter() - STARTED, truth(2) - run.loss[-1]


def table() -> tuple[float, float]:
    """`solve` with a volatility that has a new value in each of 60 months."""
    values = np.random.default_rng(1).uniform(0.5, 1.5, 60)
    return solving(hf.Model(0.3, 1.0, volatility=lambda t, y: values[min(int(12 * t), 59)]), 5)


def bursts() -> tuple[float, float]:
    """`solve` through the repeated bursts of a network."""
    return solving(hf.Neurons(0.6, 0.8, 5.0), 0.4)


def algorithm_2() -> tuple[float, float]:
    """The paper's scheme, with two million particles and 200 steps."""
    mesh, best = hf.uniform_mesh(2, 200), np.inf
    for _ in range(8):
        start = time.perf_counter()
        run = hf.simulate(HOLDER, mesh, 2e6, seed=1)
        best = min(best, time.perf_counter() - start)
    return best, run.loss[-1]


def solving(model: hf.Model | hf.Neurons, T: float) -> tuple[float, float]:
    start = time.perf_counter()
    truth = hf.solve(model, T)
    return time.perf_counter() - start, truth(T)
