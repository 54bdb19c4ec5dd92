"""Finite elements for U(y), the surviving mass within y of the barrier.

Integrate the Fokker-Planck equation of the survivors' density from 0 to y:

    U_t = (a U_y)_y - (b - w) U_y - q [y < reset],    U = 0 and a U_y = 0 at y = 0.

Here a is half the variance, b the drift, q the rate of loss, and w the speed of the push. The
second condition at 0 determines q. Neurons come back at the distance `reset`, which for banks is
infinite. This form needs no derivative of a coefficient, and starts from a distribution function,
which every law has. Galerkin's method turns it into an equation for the values of U at the nodes:

    M U' + K U - w P U + q sink = 0.                                                        (1)

With the basis functions v, the entries are integrals over y: the mass matrix M of v_i v_j, the
stiffness K of a v_i' v_j' + b v_i v_j', the push P of v_i v_j', and the sink of v_i [y < reset].
K also has a term that damps the highest mode of each element, where the drift outruns it.
The first row of (1) holds the condition a U_y = 0. The last is replaced by the balance of all the
mass, since nobody passes the top: U' + q = 0 for banks, and U' = 0 for neurons.

U is a continuous polynomial on each element. The elements shrink geometrically towards the
barrier, so the chance of a default, as a function of the starting point, is resolved at all times.
Then so is the loss, even while U itself is too rough for them.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from hitfield.elements.elimination import DEGREE
from hitfield.noisefree.heat import project
from hitfield.noisefree.piecewise import (
    Piecewise,
    chebyshev_points,
    fitting_matrix,
    interpolate,
    panel_points,
)
from hitfield.support.arrays import Floats

# The reference element is [-1, 1]. Each basis function is 1 at one Chebyshev node.
_FIT = fitting_matrix(chebyshev_points(DEGREE + 1))  # their Legendre series, [degree, node]
_DERIVATIVE = legendre.legder(_FIT)
_GAUSS, _GAUSS_WEIGHTS = legendre.leggauss(DEGREE + 3)
_VALUES = legendre.legvander(_GAUSS, DEGREE) @ _FIT  # [point, node]
_SLOPES = legendre.legvander(_GAUSS, DEGREE - 1) @ _DERIVATIVE
_WEIGHTED_VALUES = _GAUSS_WEIGHTS[:, None] * _VALUES
_MASS = _WEIGHTED_VALUES.T @ _VALUES
_PUSH = _WEIGHTED_VALUES.T @ _SLOPES
# K is a sum of terms: a factor, times a number for v_i from `_TESTS`, times one for v_j from
# `_TRIALS`. Each quadrature point gives a term of both integrals. The last term is the damping:
# where a front outruns the elements, it acts on their highest mode, and so keeps its wiggles local.
_HIGHEST_MODE = _DERIVATIVE[-1] / DEGREE
_TESTS = np.vstack([_GAUSS_WEIGHTS[:, None] * _SLOPES, _WEIGHTED_VALUES, _HIGHEST_MODE])
_TRIALS = np.vstack([_SLOPES, _SLOPES, _HIGHEST_MODE])  # [term, node]
_TERMS = np.einsum("ti,tj->tij", _TESTS, _TRIALS)


class Elements:
    """The elements between `edges`. U is held at their nodes, along the last axis of an array.

    A matrix is held as one block for each element. Those for Newton's method, and the products,
    have the last row of (1) replaced, as the module says.

    Attributes:
        size: The number of nodes.
        points: The quadrature points, as [element, point].
        mass: M for Newton's method; see `_trimmed`.
        push: P, likewise.
    """

    def __init__(self, edges: Floats, reset: float) -> None:
        self.edges = edges
        self.reset = reset
        count = len(edges) - 1
        self.size = DEGREE * count + 1
        self.points = panel_points(edges, (_GAUSS + 1) / 2)
        self._half_widths = np.diff(edges)[:, None] / 2
        self._nodes = DEGREE * np.arange(count)[:, None] + np.arange(DEGREE + 1)  # [element, node]
        self._mass = self._half_widths[:, :, None] * _MASS

        self.sink = self._assemble(self._half_widths * ((self.points < reset) @ _WEIGHTED_VALUES))
        self.sink[-1] = 1.0 if reset > edges[-1] else 0.0
        self.push = _trimmed(np.tile(_PUSH, (count, 1, 1)))
        self.mass = _trimmed(self._mass.copy())
        self.mass[0, 0, 0] = self.mass[-1, -1, -1] = 1.0

    def factors(self, drift: Floats, volatility: Floats) -> Floats:
        """Return the factors of K's terms, from the coefficients at `points`, at any times."""
        diffusion = volatility**2 / 2 / self._half_widths
        damping = np.abs(drift).max(axis=-1, keepdims=True)
        return np.concatenate([diffusion, drift, damping], axis=-1)

    def stiffness(self, factors: Floats) -> Floats:
        """Return K for Newton's method, from its factors at one time."""
        return _trimmed(np.tensordot(factors, _TERMS, axes=1))

    def products(self, factors: Floats, u: Floats, du_dt: Floats) -> tuple[Floats, Floats]:
        """Return M U' + K U, and P U."""
        local = u.take(self._nodes, axis=-1)
        local = local - local[..., :1]  # K and P ignore U's level, which would only add rounding
        inertia = self._half_widths * (du_dt.take(self._nodes, axis=-1) @ _MASS)
        without_push = self._assemble(inertia + (factors * (local @ _TRIALS.T)) @ _TESTS)
        without_push[..., -1] = du_dt[..., -1]
        pushed = self._assemble(local @ _PUSH.T)
        pushed[..., -1] = 0.0
        return without_push, pushed

    def _assemble(self, local: Floats) -> Floats:
        """Add up vectors [..., element, node]. Neighbouring elements share a node."""
        whole = np.zeros((*local.shape[:-2], self.size))
        whole[..., :-1] = local[..., :-1].reshape(*local.shape[:-2], -1)
        whole[..., DEGREE::DEGREE] += local[..., -1]
        return whole

    def project(self, mass: Piecewise) -> Floats:
        """Return the U with U(0) = 0 that is nearest to a tabulated mass in the mean square."""
        series = project(mass, self.edges)[:, : DEGREE + 1]
        squared_norms = 1 / (np.arange(DEGREE + 1) + 0.5)  # of the Legendre polynomials
        load = self._assemble(self._half_widths * (series * squared_norms) @ _FIT)
        upper = np.zeros((DEGREE + 1, self.size))  # M, with the entry (i, j) at [DEGREE + i - j, j]
        for j in range(DEGREE + 1):
            upper[DEGREE - j :, self._nodes[:, j]] += self._mass[:, : j + 1, j].T
        return np.append(0.0, linalg.solveh_banded(upper[:, 1:], load[1:]))

    def series(self, u: Floats) -> Floats:
        """Return U as Legendre coefficients, [..., element, degree]."""
        return interpolate(u.take(self._nodes, axis=-1), _FIT)

    def table(self, u: Floats) -> Piecewise:
        """Return U as a function."""
        return Piecewise(self.edges, self.series(u))


def roughness(series: Floats) -> Floats:
    """Return how far U is from being resolved on each element: its last two coefficients."""
    return np.abs(series[:, -2:]).max(axis=1)


def _trimmed(blocks: Floats) -> Floats:
    """Put zeros in a matrix's first column and its last row.

    The first column is not needed, since U(0) = 0. `Elements.mass` has a 1 at its top instead. So
    the first entry of a solution is the amount by which it misses the first row of (1).
    """
    blocks[0, :, 0] = 0.0
    blocks[-1, -1, :] = 0.0
    return blocks
