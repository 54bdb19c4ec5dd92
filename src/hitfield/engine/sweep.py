"""One time step: move the particles, test for a crossing, feed back.

`kind` is the module `banks` or `neurons`, and `scheme` one of `schemes`. Both are fixed when the
step is compiled, so nothing here asks which they are. `terms[level]` is a thread's own room for
each particle's drift and volatility, where those are functions. If neither is, `terms` is None,
and numba compiles none of the code that they need.
"""

import math
from types import ModuleType
from typing import NamedTuple

from hitfield.engine.lanes import (
    WIDTH,
    Vector,
    bits_of,
    broadcast,
    count,
    fma,
    load,
    prefetch,
    store,
    total,
    where,
)
from hitfield.engine.layout import (
    CARRIED,
    FAR,
    NAME,
    NEAREST,
    PENDING,
    POSITION,
    Plan,
    Singles,
    State,
    drop_dead,
    row_of,
    scheme_row,
)
from hitfield.engine.native import call_function
from hitfield.engine.noise import normal_pair
from hitfield.engine.schemes import Move
from hitfield.feedback import push
from hitfield.support.jit import inlined

_WORTH_PACKING = 15 / 16  # a block is packed when only this share of it is still alive


class _Cursor(NamedTuple):
    """Which vector of particles is being moved, on which level, and over which step."""

    block: int
    at: int
    level: int
    step: int


@inlined
def _moves(plan: Plan, level: int, step: int) -> bool:
    return plan.fine_steps or plan.on_mesh[level, step + 1]


@inlined
def _normals(plan: Plan, rows: Singles, at: int, step: int) -> Vector:
    """Return the standard normals of this step, and fetch the particles that come next.

    Normals come in pairs, so an even step keeps the second for the odd one.
    """
    for row in (POSITION, CARRIED, PENDING):
        prefetch(rows[row], at + 4 * WIDTH)
    if step % 2:
        return load(rows[PENDING], at)
    prefetch(rows[NAME], at + 4 * WIDTH)
    now, later = normal_pair(bits_of(load(rows[NAME], at)), step // 2, plan.key)
    store(rows[PENDING], at, later)
    return now


@inlined
def _evaluate_functions(plan: Plan, state: State, block: int, step: int, terms: Singles) -> bool:
    """Fill `terms` for a block, at the start of each level's step; say whether that worked."""
    for level in range(len(state.shift)):
        y = state.cloud[block, row_of(level, POSITION), : state.sizes[block]]
        t = plan.times[level, state.since[level]]
        for k, term in enumerate((plan.drift, plan.volatility)):
            if term.address and len(y) and _moves(plan, level, step):
                call = ((t, state.shift[level], plan.unit, term.value), y, terms[level, k])
                if not (call_function(term.address, *call) or call_function(term.fallback, *call)):
                    return False
    return True


@inlined
def _move(
    plan: Plan,
    state: State,
    terms: Singles | None,
    cursor: _Cursor,
    dw: Vector,
    sigma: Vector | float,
) -> Move:
    """Move a vector: right = left + drift h + sigma dw.

    The variance is that of the whole of dw, since between mesh times the common path is as
    unknown as a particle's own.
    """
    block, at, level, step = cursor
    rows = state.cloud[block]
    h = plan.t[step + 1] - plan.t[state.since[level]]
    drift = broadcast(plan.drift.value * h)
    if terms is not None and plan.drift.address:
        drift = load(terms[level, 0], at) * h
    y = load(rows[row_of(level, POSITION)], at)
    shift = state.shift[level]
    left = y - shift
    right = y + (dw * sigma - shift + drift)  # the small terms first, or rounding could lose them
    counter = bits_of(load(rows[NAME], at)), step, plan.key
    own_row = min(scheme_row(len(state.shift), level), len(rows) - 1)  # any, if it has none
    return Move(left, right, sigma * sigma * h, counter, (rows[own_row], at))


@inlined
def _count_faults(kind: ModuleType, carried: Vector, move: Move, sigma: Vector | float) -> int:
    """Count the moves that had a negative volatility, or ended where float32 cannot follow."""
    right = move.right
    in_range = (right > -FAR) & (right < FAR) & ((right >= NEAREST) | (right <= 0.0))
    moved = kind.in_play(carried, move.left)
    return count(moved) - count(moved & in_range & (broadcast(sigma) >= 0.0))


@inlined
def _step_vector(
    kind: ModuleType,
    scheme: ModuleType,
    plan: Plan,
    state: State,
    terms: Singles | None,
    cursor: _Cursor,
    dw: Vector,
) -> int:
    """Move a vector of one level, test it for a crossing, and put it back; return its faults."""
    block, at, level, _ = cursor
    rows = state.cloud[block]
    carried = load(rows[row_of(level, CARRIED)], at)
    faults = 0
    if terms is not None and plan.volatility.address:
        sigmas = load(terms[level, 1], at)
        each = _move(plan, state, terms, cursor, dw, sigmas)
        faults = _count_faults(kind, carried, each, sigmas)
        carried, y, tally = kind.cross(scheme, carried, each)
    else:  # the same lines, which compile to less for a single number
        alike = _move(plan, state, terms, cursor, dw, plan.volatility.value)
        if terms is not None:
            faults = _count_faults(kind, carried, alike, plan.volatility.value)
        carried, y, tally = kind.cross(scheme, carried, alike)
    if terms is not None:
        y = where(carried > 0.0, y, -1.0)  # so that no function is asked about the dead
    state.tallies[block, level] += total(tally)
    store(rows[row_of(level, CARRIED)], at, carried)
    store(rows[row_of(level, POSITION)], at, y)
    return faults


@inlined
def step_block(
    kind: ModuleType,
    scheme: ModuleType,
    plan: Plan,
    state: State,
    block: int,
    step: int,
    terms: Singles | None,
) -> bool:
    """Take a block over one step of the finest mesh; say whether its coefficients were sound."""
    if terms is not None and not _evaluate_functions(plan, state, block, step, terms):
        return False
    rows, levels = state.cloud[block], len(state.shift)
    own_noise = plan.own * math.sqrt(plan.t[step + 1] - plan.t[step])
    common_move = plan.common[step + 1] - plan.common[step]
    alive = faults = 0
    for level in range(levels):
        state.tallies[block, level] = 0
    for at in range(0, state.sizes[block], WIDTH):
        dw = fma(_normals(plan, rows, at, step), own_noise, common_move)
        for level in range(levels):
            if level > 0 and not plan.fine_steps:  # it gathers the noise until its own step
                pending = rows[row_of(level, PENDING)]
                dw = dw + load(pending, at)
                if not _moves(plan, level, step):
                    store(pending, at, dw)
                    break
                store(pending, at, 0.0)
            cursor = _Cursor(block, at, level, step)
            faults += _step_vector(kind, scheme, plan, state, terms, cursor, dw)
        alive += count(load(rows[CARRIED], at) > 0.0)
    if step % 2 and alive <= _WORTH_PACKING * state.alive[block]:
        state.sizes[block] = drop_dead(rows, state.sizes[block], levels)
        state.alive[block] = alive
    return faults == 0


@inlined
def close_step(kind: ModuleType, plan: Plan, state: State, step: int) -> None:
    """Feed back: turn the blocks' tallies into the loss, and the loss into the next shift."""
    for level in range(len(state.shift)):
        loss = state.loss[level, step]
        if _moves(plan, level, step):
            state.since[level] = step + 1
            state.shift[level] = 0.0
        if plan.on_mesh[level, step + 1]:
            tally = 0
            for block in range(len(state.sizes)):
                tally += state.tallies[block, level]
            loss = kind.loss_after(plan, loss, tally)
            barrier = min(push(plan.feedback, loss) + plan.lead[step + 1], FAR)
            state.shift[level] = barrier - state.barrier[level]
            state.barrier[level] = barrier
        state.loss[level, step + 1] = loss
