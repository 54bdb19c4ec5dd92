"""Gaussian elimination for the matrices of the elements.

Such a matrix is a chain of square blocks along the diagonal, one for each element. Neighbours
overlap in one entry, that of the node which they share. Without pivoting, elimination fills in
nothing outside the blocks, so it takes far less work than LAPACK's for a band. And pivoting is not
needed: these are Jacobians, so rounding in them can only slow Newton's method.

The nodes are eliminated from the top down to the barrier. That writes the matrix as U L, where U is
upper triangular with ones on its diagonal, and L is lower triangular. Both are stored in the place
of the blocks, with the diagonal of L inverted.
"""

import numpy as np
from numpy.typing import NDArray

from hitfield.support.arrays import Floats
from hitfield.support.jit import compiled

Complexes = NDArray[np.complex128]

DEGREE = 8  # of the elements; higher degrees need fewer of them, but have larger blocks


class Factors:
    """The factors of mass + scale * operator, for each of several complex scales.

    Both matrices are given as blocks [element, i, j]. The first column of their sum must be
    (1, 0, 0, ...).

    Attributes:
        first_rows_of_inverses: As [node, system].
    """

    def __init__(self, mass: Floats, operator: Floats, scales: Complexes) -> None:
        self._blocks = np.empty((len(scales), *mass.shape), dtype=complex)
        self.first_rows_of_inverses = np.zeros((DEGREE * len(mass) + 1, len(scales)), dtype=complex)
        _factor(mass, operator, scales, self._blocks, self.first_rows_of_inverses)

    def solve(self, right: Complexes) -> Complexes:
        """Solve each system for its own column of `right`, which is overwritten and returned."""
        _substitute(self._blocks, right)
        return right


@compiled(allocates=False)
def _factor(
    mass: Floats, operator: Floats, scales: Complexes, blocks: Complexes, rows: Complexes
) -> None:
    """Put the factors in `blocks`, and the inverses' first rows in `rows`, which starts as 0."""
    for k in range(len(scales)):
        scale = scales[k]
        shared = 0j  # what the element above has left on the diagonal, at the shared node
        for e in range(len(mass) - 1, -1, -1):
            a = blocks[k, e]
            for i in range(DEGREE + 1):
                for j in range(DEGREE + 1):
                    a[i, j] = mass[e, i, j] + scale * operator[e, i, j]
            a[DEGREE, DEGREE] += shared
            for p in range(DEGREE, 0, -1):
                inverse = a[p, p] = 1 / a[p, p]
                for i in range(p):
                    multiple = a[i, p] = a[i, p] * inverse
                    for j in range(p):
                        a[i, j] -= multiple * a[p, j]
            shared = a[0, 0]

        rows[0, k] = 1.0  # the first row of L is (1, 0, 0, ...), so solve row U = (1, 0, 0, ...)
        for e in range(len(mass)):
            for p in range(1, DEGREE + 1):
                for i in range(p):
                    rows[DEGREE * e + p, k] -= rows[DEGREE * e + i, k] * blocks[k, e, i, p]


@compiled(allocates=False)
def _substitute(blocks: Complexes, x: Complexes) -> None:
    """Replace each column k of x by the solution of system k: undo U first, and then L."""
    for k in range(len(blocks)):
        for e in range(blocks.shape[1] - 1, -1, -1):
            for p in range(DEGREE, 0, -1):
                known = x[DEGREE * e + p, k]
                for i in range(p):
                    x[DEGREE * e + i, k] -= blocks[k, e, i, p] * known
        for e in range(blocks.shape[1]):
            for p in range(1, DEGREE + 1):
                rest = x[DEGREE * e + p, k]
                for j in range(p):
                    rest -= blocks[k, e, p, j] * x[DEGREE * e + j, k]
                x[DEGREE * e + p, k] = rest * blocks[k, e, p, p]
