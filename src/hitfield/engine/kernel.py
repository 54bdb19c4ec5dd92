"""The loop over blocks of particles and time steps, which every model and scheme shares.

Time is in units of T and length in units of the noise over [0, T], so float32 serves any scale.
Several nested meshes, called levels, run from the finest (level 0) to the coarsest.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hitfield.engine import schemes
from hitfield.engine.jit import compiled, inlined
from hitfield.engine.lanes import (
    WIDTH,
    Vector,
    bits_of,
    count,
    from_bits,
    lane_numbers,
    load,
    prefetch,
    store,
    store_packed,
    total,
    truncate,
    where,
)
from hitfield.engine.native import atomic_add, atomic_claim, atomic_read, call_with_arrays
from hitfield.engine.noise import Key, exponential, normal_pair

# Rows of a block. NAME holds the bits of the particle's number, which keys its noise. Each level
# owns ROWS_PER_LEVEL rows, from POSITION on. Its third row gathers the Brownian increments since
# its last step; level 0 gathers none, and keeps there the second normal of each pair.
NAME, POSITION, WEIGHT, PENDING = range(4)
ROWS_PER_LEVEL = 3
# Counters that the threads share, a cache line apart.
CLAIMED, FINISHED, STEPS_DONE, HALTED, FAULTS = range(0, 40, 8)
NEAREST, FARTHEST = 1e-30, 1e30  # the range of positive starting points
FAR = 1e35  # a shift that kills everyone, yet is finite
_PATIENCE = 50_000  # looks at the counters before a waiting thread gives up its core


class Plan(NamedTuple):
    """What stays fixed during a run."""

    t: NDArray[np.float64]  # the finest mesh
    on_mesh: NDArray[np.bool_]  # [level, i]: whether t[i] is a time of that level
    fine_steps: bool  # every level moves on the finest mesh; only its feedback is coarse
    bridge: bool
    neurons: bool  # a hit resets the particle, and WEIGHT counts its spikes
    logarithmic: bool
    alpha: float
    drift: float
    volatility: float
    functions: tuple[int, int]  # addresses of drift and volatility functions; 0 for a constant
    particles: int
    key: Key


class State(NamedTuple):
    """What changes during a run."""

    cloud: NDArray[np.float32]  # [block, row, particle]
    sizes: NDArray[np.int64]  # [block]: particles kept; the rest of the last vector is dead
    alive: NDArray[np.int64]  # [block]: particles alive on level 0 when it was last packed
    sums: NDArray[np.int64]  # [block, level]: the weight left, or the new spikes
    last: NDArray[np.float64]  # [level]: (time of its last step, shift still to be applied)
    barrier: NDArray[np.float64]  # [level]: the sum of its shifts
    loss: NDArray[np.float64]  # [level, i]: the loss, or the mean spike count
    counters: NDArray[np.int64]


@compiled(allocates=False)
def place(
    cloud: NDArray[np.float32], y: NDArray[np.float64], unit: float, name: int, neurons: bool
) -> bool:
    """Fill blocks with particles numbered from `name` on; say whether any was beyond FARTHEST."""
    capacity, clipped = cloud.shape[2] - WIDTH, 0
    for start in range(0, len(y), capacity):
        rows, part = cloud[start // capacity], y[start : start + capacity]
        for at in range(0, len(part), WIDTH):
            store(rows[NAME], at, from_bits(lane_numbers() + (name + start + at)))
        for base in range(0, len(rows) - 1, ROWS_PER_LEVEL):
            positions, weights = rows[base + POSITION], rows[base + WEIGHT]
            for k in range(len(part)):
                scaled = part[k] / unit
                clipped += scaled > FARTHEST
                positions[k] = min(max(scaled, NEAREST), FARTHEST) if part[k] > 0 else 0.0
                weights[k] = not neurons
    return clipped > 0


@inlined
def _moves(plan: Plan, level: int, step: int) -> bool:
    return plan.fine_steps or plan.on_mesh[level, step + 1]


@inlined
def _normals(rows: NDArray[np.float32], at: int, step: int, key: Key) -> Vector:
    if step % 2:
        return load(rows[PENDING], at)
    now, later = normal_pair(bits_of(load(rows[NAME], at)), step // 2, key)
    store(rows[PENDING], at, later)
    return now


@inlined
def _evaluate_functions(
    plan: Plan, state: State, block: int, step: int, local: NDArray[np.float32]
) -> None:
    """Fill `local[level]` with the drift and the volatility of each particle."""
    size = -(-state.sizes[block] // WIDTH) * WIDTH
    for level in range(len(state.barrier)):
        positions = state.cloud[block, POSITION + ROWS_PER_LEVEL * level]
        for k in range(2):
            if plan.functions[k] and _moves(plan, level, step):
                out = local[level, k, :size]
                if not call_with_arrays(plan.functions[k], state.last[level], positions, out):
                    atomic_add(state.counters, FAULTS, 1)


@inlined
def _step_block(plan: Plan, state: State, block: int, step: int, local: NDArray[np.float32]) -> int:
    """Move a block over one step of the finest mesh; return how many are alive on level 0."""
    rows, sums = state.cloud[block], state.sums[block, : len(state.barrier)]
    root_h = math.sqrt(plan.t[step + 1] - plan.t[step])
    variable = plan.functions[0] != 0 or plan.functions[1] != 0
    alive = faults = 0
    for level in range(len(sums)):
        sums[level] = 0
    for at in range(0, state.sizes[block], WIDTH):
        for row in (POSITION, WEIGHT, PENDING):
            prefetch(rows[row], at + 4 * WIDTH)
        if step % 2 == 0:
            prefetch(rows[NAME], at + 4 * WIDTH)
        dw = _normals(rows, at, step, plan.key) * root_h
        for level in range(len(sums)):
            base = ROWS_PER_LEVEL * level
            if level > 0 and not plan.fine_steps:
                dw = dw + load(rows[base + PENDING], at)
                if not _moves(plan, level, step):
                    store(rows[base + PENDING], at, dw)
                    break
                store(rows[base + PENDING], at, 0.0)
            h, shift = plan.t[step + 1] - state.last[level, 0], state.last[level, 1]
            y, weight = load(rows[base + POSITION], at), load(rows[base + WEIGHT], at)
            left = y - shift
            # The shift joins the noise before it meets y, so that rounding cannot swallow it.
            if plan.functions[1]:
                volatility = load(local[level, 1], at)
                move = dw * volatility - shift
            else:
                move = dw * plan.volatility - shift
            if plan.functions[0]:
                right = y + (move + load(local[level, 0], at) * h)
            else:
                right = y + (move + plan.drift * h)

            if plan.neurons:
                lowest = left
                if plan.bridge:
                    draw = exponential(bits_of(load(rows[NAME], at)), step, plan.key)
                    lowest = schemes.bridge_minimum(left, right, plan.volatility**2 * h, draw)
                matters = lane_numbers() < state.sizes[block] - at
                spikes = where(matters, schemes.spikes_to_reach(lowest), 0.0)
                right, weight = right + spikes, weight + spikes
                sums[level] += total(truncate(spikes))
            else:
                matters = (weight > 0.0) & (left > 0.0)
                if not plan.bridge:
                    weight = schemes.euler_weight(weight, left)
                elif plan.functions[1]:
                    weight = schemes.bridge_weight(weight, left, right, volatility * volatility * h)
                else:
                    weight = schemes.bridge_weight(weight, left, right, plan.volatility**2 * h)
                sums[level] += total(schemes.whole_units(weight))
            if variable:
                sound = matters & (right > -FAR) & (right < FAR)
                if plan.functions[1]:
                    sound = sound & (volatility >= 0.0)
                faults += count(matters) - count(sound)
            if level == 0:
                alive += count(weight > 0.0)
            store(rows[base + POSITION], at, right)
            store(rows[base + WEIGHT], at, weight)
    if faults:
        atomic_add(state.counters, FAULTS, faults)
    return alive


@inlined
def _drop_dead(rows: NDArray[np.float32], size: int) -> int:
    """Pack the particles that are alive on some level to the front; return their number."""
    kept = 0
    for at in range(0, size, WIDTH):
        keep = load(rows[WEIGHT], at) > 0.0
        for row in range(WEIGHT + ROWS_PER_LEVEL, len(rows), ROWS_PER_LEVEL):
            keep = keep | (load(rows[row], at) > 0.0)
        for row in range(len(rows)):
            if row != PENDING:  # the pair of normals is spent
                store_packed(rows[row], kept, load(rows[row], at), keep)
        kept += count(keep)
    for row in range(WEIGHT, len(rows), ROWS_PER_LEVEL):
        store(rows[row], kept, 0.0)
    return kept


@inlined
def _close_step(plan: Plan, state: State, step: int) -> None:
    """Turn the blocks' sums into the loss, and the loss into the next shift."""
    for level in range(len(state.barrier)):
        loss = state.loss[level, step]
        if _moves(plan, level, step):
            state.last[level, 0], state.last[level, 1] = plan.t[step + 1], 0.0
        if plan.on_mesh[level, step + 1]:
            summed = 0
            for block in range(len(state.sizes)):
                summed += state.sums[block, level]
            if plan.neurons:
                loss += summed / plan.particles
            else:
                whole = plan.particles * schemes.WEIGHT_UNIT
                loss = (whole - summed) / whole
            push = -math.log1p(-loss) if plan.logarithmic else loss
            barrier = min(plan.alpha * push, FAR) if plan.alpha > 0 else 0.0
            state.last[level, 1] = barrier - state.barrier[level]
            state.barrier[level] = barrier
        state.loss[level, step + 1] = loss


@compiled(allocates=False)
def work(plan: Plan, state: State, stop: int, local: NDArray[np.float32]) -> bool:
    """Claim and move blocks until step `stop`; any number of threads may do so at once.

    Whoever finishes the last block of a step closes it. A waiting thread holds no block, so the
    others lose nothing if it is descheduled. Returns False after a long wait, to be called again.
    """
    counters, blocks = state.counters, len(state.sizes)
    waited = 0
    while waited < _PATIENCE:
        ticket = atomic_read(counters, CLAIMED)
        step, turn = divmod(ticket, blocks)
        if step >= stop or atomic_read(counters, HALTED) or atomic_read(counters, FAULTS):
            return True
        if atomic_read(counters, STEPS_DONE) < step or not atomic_claim(counters, CLAIMED, ticket):
            waited += 1
            continue
        waited = 0
        block = blocks - 1 - turn if step % 2 else turn  # start with what is still in the cache
        _evaluate_functions(plan, state, block, step, local)
        alive = _step_block(plan, state, block, step, local)
        if step % 2 and not plan.neurons and 16 * alive <= 15 * state.alive[block]:
            state.sizes[block] = _drop_dead(state.cloud[block], state.sizes[block])
            state.alive[block] = alive
        if atomic_add(counters, FINISHED, 1) + 1 == (step + 1) * blocks:
            _close_step(plan, state, step)
            atomic_add(counters, STEPS_DONE, 1)
    return False
