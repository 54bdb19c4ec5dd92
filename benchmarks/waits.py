"""Calls that `release.py` times, each in a new process. Each returns its seconds and an answer.

This runs with the last release's library too, so it uses nothing newer.
"""

import time
from collections.abc import Callable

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
    return best_of(8, lambda: hf.simulate(HOLDER, hf.uniform_mesh(2, 200), 2e6, seed=1))


def nested() -> tuple[float, float]:
    """The paper's experiment on its blow-up."""
    model = hf.Model(1.5, HOLDER.initial)
    meshes = [hf.uniform_mesh(0.008, 50 * 2**k) for k in range(7)]
    return best_of(4, lambda: hf.simulate_nested(model, meshes, 2e5, seed=1)[-1])


def limit() -> tuple[float, float]:
    """The paper's finest mesh without noise."""
    return best_of(3, lambda: hf.limit(HOLDER, hf.uniform_mesh(2, 3200)))


def best_of(rounds: int, call: Callable[[], hf.Curve]) -> tuple[float, float]:
    best = np.inf
    for _ in range(rounds):
        start = time.perf_counter()
        curve = call()
        best = min(best, time.perf_counter() - start)
    return best, curve.loss[-1]


def solving(model: hf.Model | hf.Neurons, T: float) -> tuple[float, float]:
    start = time.perf_counter()
    truth = hf.solve(model, T)
    return time.perf_counter() - start, truth(T)
