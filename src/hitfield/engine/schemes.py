"""What one time step does to a particle.

`left` is the position at the start of the step, after the last loss has shifted it. `right` is
the position at the end, before the next shift: Y(t_j-) in the paper (arXiv:1805.11678).
"""

from hitfield.engine.elementary import LN2, half_to_the
from hitfield.engine.jit import inlined
from hitfield.engine.lanes import Vector, from_signed, sqrt, truncate, where

WEIGHT_UNIT = 2**24  # weights are summed as multiples of 1 / WEIGHT_UNIT, so in any order
MAX_SPIKES = 2**24  # per neuron and step, so that a vector's sum fits 32 bits


@inlined
def euler_weight(weight: Vector, left: Vector) -> Vector:
    """Algorithm 1: a particle dies when it is seen at or below zero at the start of a step."""
    return where(left > 0.0, weight, 0.0)


@inlined
def bridge_weight(weight: Vector, left: Vector, right: Vector, variance: Vector) -> Vector:
    """Algorithm 2: multiply by 1 - exp(-2 left right / variance), the chance of no crossing."""
    crossing = half_to_the(left * (2 / LN2 / variance) * right)
    weight = weight - weight * crossing
    counts = weight > 0.5 / WEIGHT_UNIT  # less adds nothing to the sum, now or later
    return where((left > 0.0) & (right > 0.0) & counts, weight, 0.0)


@inlined
def whole_units(weight: Vector) -> Vector:
    """Round a weight to a whole number of units, without bias."""
    return (truncate(weight * (64.0 * WEIGHT_UNIT)) + 32) >> 6


@inlined
def spikes_to_reach(lowest: Vector) -> Vector:
    """Count the resets by 1 of a neuron whose distance to the threshold fell to `lowest`."""
    depth = where(lowest > 1.0 - MAX_SPIKES, 0.0 - lowest, MAX_SPIKES - 1.0)
    return where(lowest <= 0.0, from_signed(truncate(depth) + 1), 0.0)


@inlined
def bridge_minimum(left: Vector, right: Vector, variance: Vector, draw: Vector) -> Vector:
    """Sample the minimum of a Brownian bridge from a standard exponential `draw`."""
    gap = right - left
    return 0.5 * (left + right - sqrt(gap * gap + 2.0 * variance * draw))
