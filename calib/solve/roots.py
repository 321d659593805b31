"""Inverts the Cholesky factors of many small matrices in one call.

A search has tens of thousands of them, and most of the time that LAPACK takes for one goes to the call.
"""

from functools import cache

import numpy as np

from calib.models.expr import call, symbol
from calib.solve.llvm_ir import Function, Writer, address
from calib.solve.workers import giving_way

_LANES = 8  # along a row. Each entry gets the same arithmetic, whatever the processor's vectors hold
_LARGEST = 100  # rows; beyond this a matrix leaves the nearest cache, and LAPACK's blocks are faster


def inverse_roots(matrices: np.ndarray, extra: np.ndarray) -> np.ndarray:
    """R as (matrix, version, size, size), where R' R inverts the matrix with that `extra` added to its diagonal.

    `extra` is (matrix, version, size). Where the sum is not positive definite, R holds a NaN.
    """
    size = matrices.shape[-1]
    width = size if size > _LARGEST else size + -size % _LANES
    padded = np.zeros((*extra.shape, width))
    roots = padded[..., :size]
    roots[:] = matrices[:, None]
    np.einsum("...ii->...i", roots)[:] += extra
    if size > _LARGEST:
        _by_lapack(padded.reshape(-1, size, size))
    else:
        columns, kernel = np.arange(float(width)), _eliminating()
        with giving_way():
            kernel(extra.shape[0] * extra.shape[1], size, width, address(columns), address(padded))
    return roots


def _by_lapack(matrices: np.ndarray) -> None:
    from scipy.linalg.lapack import dpotrf, dtrtri

    for matrix in matrices:  # its transpose is in Fortran's order, so LAPACK works in place
        if dpotrf(matrix.T, overwrite_a=True)[1]:
            matrix[:] = np.nan
        else:
            dtrtri(matrix.T, overwrite_c=True)


@cache
def _eliminating() -> Function:
    """Gaussian elimination. The entries that it clears are used to keep what it does to an identity matrix."""
    w = Writer(_LANES, ("i64 %count", "i64 %size", "i64 %width", "ptr noalias %columns", "ptr noalias %all"))
    share, scale, own, other, right = map(symbol, ("share", "scale", "own", "other", "right"))
    vectors = w.let(f"udiv i64 %width, {_LANES}")
    with w.count("%count") as n, w.count("%size") as k:
        pivot_row = w.at(w.at("%all", n, w.let("mul i64 %size, %width")), k, "%width")
        inverse = w.let(f"fdiv double 1.0, {w.get('double', w.at(pivot_row, k))}")
        with w.count(w.let(f"sub i64 {w.let('sub i64 %size, 1')}, {k}")) as below:
            row = w.at(pivot_row, below, "%width", "%width")
            cleared = w.at(row, k)
            factor = w.let("fneg double " + w.let(f"fmul double {w.get('double', cleared)}, {inverse}"))
            w.bind(share, w.spread(factor))
            with w.count(vectors) as part:
                w.bind(own, w.get(w.real, place := w.at(row, part, _LANES)))
                w.bind(other, w.get(w.real, w.at(pivot_row, part, _LANES)))
                w.put(w.real, w.compute([own + share * other])[0], place)
            w.put("double", factor, cleared)
        # The pivot's row is finished: it has a 1 on the diagonal and nothing to the right, over the pivot's root.
        w.bind(scale, w.spread(w.intrinsic("sqrt.f64", "double", "double", inverse)))
        diagonal = w.spread(w.let(f"sitofp i64 {k} to double"))
        with w.count(vectors) as part:
            w.bind(own, w.get(w.real, place := w.at(pivot_row, part, _LANES)))
            w.bind(right, w.let(f"fsub {w.real} {w.get(w.real, w.at('%columns', part, _LANES))}, {diagonal}"))
            finished = call("if_positive", right, 0, scale * call("if_positive", -right, own, 1))
            w.put(w.real, w.compute([finished])[0], place)
    return w.compiled()
