"""Complex matrices of CasADi symbols, which CasADi lacks, and the change of a loop under Δ."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from peakgain.models.arrays import Array, ComplexArray


@dataclass(frozen=True)
class Complex:
    """A complex matrix, as its real and its imaginary part."""

    real: ca.SX
    imag: ca.SX

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __matmul__(self, other: "Complex") -> "Complex":
        return Complex(self.real @ other.real - self.imag @ other.imag, self.real @ other.imag + self.imag @ other.real)

    def __getitem__(self, place: tuple[int | slice, int | slice]) -> "Complex":
        return Complex(self.real[place], self.imag[place])

    @property
    def adjoint(self) -> "Complex":
        return Complex(self.real.T, -self.imag.T)

    @classmethod
    def of(cls, real: ca.SX) -> "Complex":
        return cls(real, ca.SX(*real.shape))


def pack(*matrices: ComplexArray) -> Array:
    """Stacks of complex matrices as one row of reals for each member, as `unpack` reads them."""
    return np.hstack([np.ascontiguousarray(m.mT, complex).reshape(len(m), -1).view(float) for m in matrices])


def packed_width(*shapes: tuple[int, int]) -> int:
    """How many reals `pack` makes of matrices of these shapes."""
    return sum(2 * rows * columns for rows, columns in shapes)


def unpack(sample: ca.SX, *shapes: tuple[int, int]) -> list[Complex]:
    """The matrices of these shapes, from one row of `pack`."""
    parts = ca.vertsplit(sample, np.cumsum([0, *map(packed_width, shapes)]).tolist())
    return [
        Complex(part[0::2].reshape(shape), part[1::2].reshape(shape)) for part, shape in zip(parts, shapes, strict=True)
    ]


def loop_change(delta: ca.SX, T22: Complex, right: Complex) -> Complex:
    """Δ (I − T22 Δ)⁻¹ · right, inverting on the smaller side."""
    change, (a, b) = Complex.of(delta), delta.shape
    if b <= a:
        return change @ _solve(Complex.of(ca.SX.eye(b)) - T22 @ change, right)
    return _solve(Complex.of(ca.SX.eye(a)) - change @ T22, change @ right)


def _solve(matrix: Complex, right: Complex) -> Complex:
    """By block elimination. Pivoting cannot be symbolic, and is not needed: the matrix is I at Δ = 0."""
    pivot, rest = matrix[0, 0], slice(1, None)
    size = pivot.real**2 + pivot.imag**2
    inverse = Complex(pivot.real / size, -pivot.imag / size)
    first = inverse @ right[0, :]
    if matrix.real.size1() == 1:
        return first
    row, column = inverse @ matrix[0, rest], matrix[rest, 0]
    others = _solve(matrix[rest, rest] - column @ row, right[rest, :] - column @ first)
    first = first - row @ others
    return Complex(ca.vertcat(first.real, others.real), ca.vertcat(first.imag, others.imag))
