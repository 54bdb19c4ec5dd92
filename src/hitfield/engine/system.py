"""Lay a particle system out in memory and drive the kernel with a pool of threads."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hitfield import checks
from hitfield.arrays import Floats
from hitfield.engine import kernel
from hitfield.engine.coefficients import Coefficient, evaluate
from hitfield.engine.kernel import POSITION, ROWS_PER_LEVEL, WEIGHT
from hitfield.engine.lanes import WIDTH
from hitfield.engine.noise import key_from
from hitfield.laws import CHUNK
from hitfield.model import Model, Neurons

_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**12, 2**15  # powers of two, so that they divide CHUNK
SHORT_RUN = 2**22  # particle steps that are not worth starting a thread for


def bytes_needed(particles: int, levels: int, steps: int) -> float:
    """Estimate the memory of a system."""
    return 4.1 * (1 + ROWS_PER_LEVEL * levels) * particles + 25.0 * levels * steps


def _aligned_zeros(*shape: int) -> NDArray[np.float32]:
    """Allocate on a cache line, so that no vector straddles two."""
    raw = np.zeros(math.prod(shape) + 16, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + math.prod(shape)].reshape(shape)


def _length_unit(model: Model | Neurons, T: float) -> float:
    if isinstance(model, Neurons):
        return 1.0  # the size of a reset
    if not callable(model.volatility):
        return model.noise_over(T)
    typical = np.abs(evaluate(model.volatility, T / 2, model.law.sample(0, 0, 32)))
    typical = typical[np.isfinite(typical) & (typical > 0)]
    guess = float(np.median(typical)) * math.sqrt(T) if typical.size else 1.0
    return 2.0 ** round(math.log2(guess))


class System:
    """Particles on nested meshes that share their Brownian paths.

    `on_mesh[level]` marks the times of `t` that each mesh has, finest first. To run part of
    a larger system, give its particles' `start` and the number of its `first` particle.
    """

    def __init__(
        self,
        model: Model | Neurons,
        t: Floats,
        on_mesh: NDArray[np.bool_],
        *,
        particles: int,
        scheme: str,
        seed: int,
        threads: int,
        fine_steps: bool = False,
        start: Floats | None = None,
        first: int = 0,
    ) -> None:
        levels, T = len(on_mesh), float(t[-1])
        checks.memory(bytes_needed(particles, levels, len(t)), "particles")
        self._model, self._T, self._unit = model, T, _length_unit(model, T)
        self._functions: list[Coefficient] = []
        neurons = isinstance(model, Neurons)
        # A neuron's position is its distance below the threshold, so its drift changes sign.
        drift, drift_at = self._coefficient("drift", model.drift, -T if neurons else T)
        volatility, volatility_at = self._coefficient(
            "volatility", getattr(model, "volatility", 1.0), math.sqrt(T)
        )
        self._plan = kernel.Plan(
            t=t / T,
            on_mesh=on_mesh,
            fine_steps=fine_steps,
            bridge=scheme == "bridge",
            neurons=neurons,
            logarithmic=getattr(model, "feedback", "") == "log",
            alpha=min(model.alpha / self._unit, 1e300),
            drift=drift,
            volatility=volatility,
            functions=(drift_at, volatility_at),
            particles=particles,
            key=key_from(seed),
        )
        block = 2 ** (particles // (8 * threads)).bit_length()
        block = min(max(block, _SMALLEST_BLOCK), _LARGEST_BLOCK, -(-particles // WIDTH) * WIDTH)
        sizes = np.minimum(particles - np.arange(0, particles, block, dtype=np.int64), block)
        self._block, self._threads = block, min(threads, max(len(sizes) // 2, 1))
        self._state = kernel.State(
            cloud=_aligned_zeros(len(sizes), 1 + ROWS_PER_LEVEL * levels, block + WIDTH),
            sizes=sizes,
            alive=sizes.copy(),
            sums=np.zeros((len(sizes), levels + 16), np.int64),  # padded against false sharing
            last=np.zeros((levels, 2)),
            barrier=np.zeros(levels),
            loss=np.zeros(on_mesh.shape),
            counters=np.zeros(48, np.int64),
        )
        self._place_particles(seed, start, first)

    def _coefficient(self, name: str, value: Any, factor: float) -> tuple[float, int]:
        """Return a coefficient as (constant, address of a function), in the kernel's units."""
        if not callable(value):
            return value * (factor / self._unit), 0
        scales = (self._T, self._unit, factor / self._unit)
        self._functions.append(Coefficient(name, value, isinstance(self._model, Neurons), scales))
        return 0.0, self._functions[-1].address

    def _place_particles(self, seed: int, given: Floats | None, first: int) -> None:
        plan, cloud = self._plan, self._state.cloud

        def place(chunk: int) -> None:
            size = min(CHUNK, plan.particles - chunk * CHUNK)
            if given is None:
                y = self._model.law.sample(seed, chunk, size)
            else:
                y = given[chunk * CHUNK :][:size]
            y = 1 - y if plan.neurons else y
            block, name = chunk * CHUNK // self._block, first + chunk * CHUNK
            too_far = kernel.place(cloud[block:], y, self._unit, name, plan.neurons)
            if too_far and max(plan.alpha, abs(plan.drift)) > kernel.FARTHEST / 100:
                raise ValueError(
                    "initial values and alpha (or drift) both exceed 1e28 times the noise over "
                    "[0, T], which single precision cannot hold; check the units of the model"
                )

        chunks = range(-(-plan.particles // CHUNK))
        if len(chunks) == 1:
            place(0)
            return
        pool = ThreadPoolExecutor(self._threads)
        try:
            list(pool.map(place, chunks))
        finally:
            pool.shutdown(cancel_futures=True)

    @property
    def loss(self) -> Floats:
        """The loss, or mean spike count, by level and time of the finest mesh."""
        return self._state.loss

    def advance(self, stop: int, report: Callable[[int], Any] = lambda _: None) -> None:
        """Run up to step `stop`, and pass the number of finished steps to `report` meanwhile."""
        counters = self._state.counters
        work = self._plan.particles * (stop - int(counters[kernel.STEPS_DONE]))
        in_pool = self._threads == 1 and threading.current_thread() is not threading.main_thread()
        if in_pool or (work <= SHORT_RUN and not self._functions):
            self._work(stop)
        else:
            # The main thread only watches, so that it is free to take Ctrl-C.
            with ThreadPoolExecutor(self._threads) as pool:
                try:
                    jobs = [pool.submit(self._work, stop) for _ in range(self._threads)]
                    while (running := wait(jobs, 0.1, FIRST_EXCEPTION)).not_done:
                        report(int(counters[kernel.STEPS_DONE]))
                        for job in running.done:
                            job.result()
                    for job in jobs:
                        job.result()
                except BaseException:
                    counters[kernel.HALTED] = 1
                    raise
        if counters[kernel.FAULTS]:
            at = self._plan.t[(counters[kernel.CLAIMED] - 1) // len(self._state.sizes)] * self._T
            raise ValueError(
                f"drift or volatility failed near t = {at:.4g}: both must be finite and "
                "volatility at least 0 wherever a particle is; for a steep drift, refine the mesh"
            ) from next((f.error for f in self._functions if f.error), None)
        report(stop)

    def _work(self, stop: int) -> None:
        local = _aligned_zeros(len(self.loss), 2, self._block if self._functions else 0)
        while not kernel.work(self._plan, self._state, stop, local):
            time.sleep(1e-5)  # another thread is held up: offer it this core

    def _row(self, row: int, blocks: int | None = None) -> NDArray[np.float32]:
        sizes = self._state.sizes[:blocks]
        return np.concatenate([self._state.cloud[k, row, :size] for k, size in enumerate(sizes)])

    def survivors(self, level: int) -> tuple[Floats, Floats]:
        """Return the positions and weights of the particles that are above zero now."""
        base = ROWS_PER_LEVEL * level
        y = self._row(base + POSITION) - np.float32(self._state.last[level, 1])
        weights = self._row(base + WEIGHT)
        alive = (y > 0) & (weights > 0)
        return y[alive].astype(float) * self._unit, weights[alive].astype(float)

    def spike_counts(self, level: int, neurons: int) -> NDArray[np.int64]:
        """Return how often each of the first neurons has fired so far."""
        counts = self._row(ROWS_PER_LEVEL * level + WEIGHT, -(-neurons // self._block))
        return counts[:neurons].astype(np.int64)
