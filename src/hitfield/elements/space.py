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
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import lapack

from hitfield.noisefree.heat import project
from hitfield.noisefree.piecewise import (
    Piecewise,
    chebyshev_points,
    fitting_matrix,
    interpolate,
    panel_points,
)
from hitfield.support.arrays import Floats

Complexes = NDArray[np.complex128]

DEGREE = 8  # higher degrees need fewer elements, but their matrices have wider bands
_DIAGONAL = 2 * DEGREE  # its place in LAPACK's layout of a band, which leaves room for pivoting

# The reference element is [-1, 1]. Each basis function is 1 at one Chebyshev node.
_FIT = fitting_matrix(chebyshev_points(DEGREE + 1))  # their Legendre series, [degree, node]
_DERIVATIVE = legendre.legder(_FIT)
_GAUSS, _GAUSS_WEIGHTS = legendre.leggauss(DEGREE + 3)
_VALUES = legendre.legvander(_GAUSS, DEGREE) @ _FIT  # [point, node]
_SLOPES = legendre.legvander(_GAUSS, DEGREE - 1) @ _DERIVATIVE
_WEIGHTED_VALUES = _GAUSS_WEIGHTS[:, None] * _VALUES
_MASS = _WEIGHTED_VALUES.T @ _VALUES
_PUSH = _WEIGHTED_VALUES.T @ _SLOPES
# Each quadrature point's term of the two integrals in K, as [point, i, j].
_DIFFUSION = np.einsum("p,pi,pj->pij", _GAUSS_WEIGHTS, _SLOPES, _SLOPES)
_ADVECTION = np.einsum("p,pi,pj->pij", _GAUSS_WEIGHTS, _VALUES, _SLOPES)
# Where a front outruns the elements, this damps their highest mode, and so keeps its wiggles local.
_DAMPING = np.outer(_DERIVATIVE[-1], _DERIVATIVE[-1]) / DEGREE**2
_STIFFNESS_TERMS = np.concatenate([_DIFFUSION, _ADVECTION, [_DAMPING]])


class Elements:
    """The elements between `edges`. U is held at their nodes, along the last axis of an array.

    A matrix is held as one block for each element, or as a band. Bands and products have the last
    row of (1) replaced, as the module says.

    Attributes:
        size: The number of nodes.
        points: The quadrature points, as [element, point].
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
        self.push_band = self.band(np.broadcast_to(_PUSH, self._mass.shape))
        self.mass_band = self.band(self._mass)
        self.mass_band[[0, -1], _DIAGONAL] = 1.0

    def stiffness(self, drift: Floats, volatility: Floats) -> Floats:
        """Return the blocks of K, given the coefficients at `points`, at one time or several."""
        diffusion = volatility**2 / 2 / self._half_widths
        damping = np.abs(drift).max(axis=-1, keepdims=True)
        factors = np.concatenate([diffusion, drift, damping], axis=-1)
        return np.tensordot(factors, _STIFFNESS_TERMS, axes=1)

    def products(self, stiffness: Floats, u: Floats, du_dt: Floats) -> tuple[Floats, Floats]:
        """Return M U' + K U, and P U."""
        local = u[..., self._nodes]
        local = local - local[..., :1]  # K and P ignore U's level, which would only add rounding
        inertia = self._half_widths * (du_dt[..., self._nodes] @ _MASS)
        without_push = self._assemble(inertia + np.einsum("...ij,...j->...i", stiffness, local))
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

    def _whole_band(self, blocks: Floats) -> Floats:
        """Add up blocks in LAPACK's layout: the entry (i, j) is at [j, _DIAGONAL + i - j]."""
        band = np.zeros((self.size, 3 * DEGREE + 1))
        for j in range(DEGREE + 1):
            columns = slice(j, j + self.size - 1, DEGREE)
            band[columns, _DIAGONAL - j : _DIAGONAL - j + DEGREE + 1] += blocks[..., j]
        return band

    def band(self, blocks: Floats) -> Floats:
        """Return a matrix as a band, with zeros in its first column and its last row.

        The first column is not needed, since U(0) = 0. `mass_band` has a 1 at its top instead. So
        the first entry of a solution is the amount by which it misses the first row of (1).
        """
        band = self._whole_band(blocks)
        band[0] = 0.0
        back = np.arange(DEGREE + 1)
        band[-1 - back, _DIAGONAL + back] = 0.0
        return band

    def project(self, mass: Piecewise) -> Floats:
        """Return the U with U(0) = 0 that is nearest to a tabulated mass in the mean square."""
        series = project(mass, self.edges)[:, : DEGREE + 1]
        squared_norms = 1 / (np.arange(DEGREE + 1) + 0.5)  # of the Legendre polynomials
        load = self._assemble(self._half_widths * (series * squared_norms) @ _FIT)
        upper = self._whole_band(self._mass)[1:, DEGREE : _DIAGONAL + 1].T
        return np.append(0.0, linalg.solveh_banded(upper, load[1:]))

    def series(self, u: Floats) -> Floats:
        """Return U as Legendre coefficients, [..., element, degree]."""
        return interpolate(u[..., self._nodes], _FIT)

    def table(self, u: Floats) -> Piecewise:
        """Return U as a function."""
        return Piecewise(self.edges, self.series(u))


def roughness(series: Floats) -> Floats:
    """Return how far U is from being resolved on each element: its last two coefficients."""
    return np.abs(series[:, -2:]).max(axis=1)


class BandedLU:
    """The factors of several complex bands, [system, column, row of the band]."""

    def __init__(self, bands: Complexes) -> None:
        # Laid end to end, they are one band with nothing between its blocks.
        joined = bands.reshape(-1, bands.shape[-1]).T
        self._factors, self._pivots, _ = lapack.zgbtrf(joined, DEGREE, DEGREE, overwrite_ab=True)
        first_unit_vectors = np.zeros(bands.shape[:2], dtype=complex)
        first_unit_vectors[:, 0] = 1.0
        self.first_rows_of_inverses = self.solve(first_unit_vectors, transposed=True)

    def solve(self, right: Complexes, transposed: bool = False) -> Complexes:
        """Solve each system for its own row of `right`."""
        solution, _ = lapack.zgbtrs(
            self._factors, DEGREE, DEGREE, right.ravel(), self._pivots, int(transposed)
        )
        return solution.reshape(right.shape)
