"""Small linear algebra that needs no memory of its own."""

from bamstream.kernels.jit import part
from bamstream.messages import Floats

_RIDGE = 1e-11  # of the diagonal: well above rounding, and far below any error that is reported


@part
def fill(out: Floats, value: float) -> None:
    """out[:] = value."""
    for i in range(len(out)):
        out[i] = value


@part
def copy(source: Floats, out: Floats) -> None:
    """out[:] = source."""
    for i in range(len(out)):
        out[i] = source[i]


@part
def dot(left: Floats, right: Floats) -> float:
    """left · right."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@part
def multiply(matrix: Floats, vector: Floats, out: Floats) -> None:
    """out = matrix @ vector."""
    for row in range(len(out)):
        out[row] = dot(matrix[row], vector)


@part
def combine(amounts: Floats, rows: Floats, out: Floats) -> None:
    """out = amounts @ rows."""
    fill(out, 0.0)
    for row in range(len(amounts)):
        amount = amounts[row]
        for i in range(len(out)):
            out[i] += amount * rows[row, i]


@part
def invert(matrix: Floats, out: Floats) -> None:
    """Invert a positive definite matrix. A singular one comes out finite."""
    size = len(matrix)
    for row in range(size):
        copy(matrix[row], out[row])
        out[row, row] *= 1 + _RIDGE
    for pivot in range(size):
        scale = 1.0 / out[pivot, pivot]
        out[pivot, pivot] = 1.0
        for column in range(size):
            out[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor = out[row, pivot]
                out[row, pivot] = 0.0
                for column in range(size):
                    out[row, column] -= factor * out[pivot, column]
