"""The leading singular values and vectors of T = C·diag(resolvent)·B + D, where T is too large to form.

Lanczos on TᴴT runs for all frequencies at once, so that each step is two products with B and two with C.
"""

import numpy as np

from peakgain.models.arrays import Array, ComplexArray

# The most steps, which is the size of the Krylov space.
STEPS = 10
# A gain has settled once a step adds less than this share.
SETTLED = 1e-7
# A gain below this share of the highest cannot be the peak, and has settled at the rougher share.
LOW = 0.6
ROUGHLY_SETTLED = 1e-2


def largest_gains(C: ComplexArray, resolvents: ComplexArray, B: ComplexArray, D: Array) -> Array:
    """σ̄ at each frequency. Each drops out as soon as it has settled."""
    krylov, gains, left = _Krylov(C, resolvents, B, D), np.zeros(len(resolvents)), np.arange(len(resolvents))
    for step in range(STEPS):
        krylov.grow()
        before, gains[left] = gains[left], np.sqrt(np.abs(np.linalg.eigvalsh(krylov.gram)[:, -1]))
        tolerances = np.where(gains[left] < LOW * gains.max(initial=0), ROUGHLY_SETTLED, SETTLED)
        going = (gains[left] - before > tolerances * gains[left]) | (step < 2)
        if not going.any():
            break
        left = left[going]
        krylov.keep(going)
    return gains


def leading_vectors(
    C: ComplexArray, resolvents: ComplexArray, B: ComplexArray, D: Array
) -> tuple[ComplexArray, ComplexArray]:
    """V and T·V, for the two leading right singular vectors V at each frequency."""
    krylov = _Krylov(C, resolvents, B, D)
    for _ in range(STEPS):
        krylov.grow()
    mix = np.linalg.eigh(krylov.gram)[1][:, :, ::-1][:, :, :2]
    return krylov.basis.mT @ mix, krylov.images.mT @ mix


class _Krylov:
    """For each frequency, an orthonormal `basis` of inputs and its `images` under T, as rows."""

    def __init__(self, C: ComplexArray, resolvents: ComplexArray, B: ComplexArray, D: Array) -> None:
        self.C, self.resolvents, self.B, self.D = C, resolvents, B, D.astype(complex) if D.any() else None
        self.basis, self.images = (np.zeros((len(resolvents), 0, size), complex) for size in D.shape[::-1])
        self.rng = np.random.default_rng(0)

    @property
    def gram(self) -> ComplexArray:
        return self.images.conj() @ self.images.mT

    def keep(self, frequencies: np.ndarray) -> None:
        """Go on with these frequencies only."""
        self.resolvents, self.basis, self.images = (a[frequencies] for a in (self.resolvents, self.basis, self.images))

    def grow(self) -> None:
        """Add the next vector, TᴴT times the last, to each basis."""
        B, C, D, noise = self.B, self.C, self.D, self.rng.standard_normal(self.B.shape[1])
        if self.basis.shape[1]:
            last = self.images[:, -1].conj()
            v = (((last @ C) * self.resolvents) @ B + (0 if D is None else last @ D)).conj()
        else:
            v = np.tile(1 + noise, (len(self.basis), 1)).astype(complex)
        # A trace of noise gives a new direction once the Krylov space is exhausted.
        v = v / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), 1e-300) + 1e-12 * noise
        for _ in range(2):
            v = v - ((self.basis @ v.conj()[:, :, None]).conj().mT @ self.basis)[:, 0]
        v = v / np.linalg.norm(v, axis=1, keepdims=True)
        image = ((v @ B.T) * self.resolvents) @ C.T + (0 if D is None else v @ D.T)
        self.basis = np.concatenate([self.basis, v[:, None]], axis=1)
        self.images = np.concatenate([self.images, image[:, None]], axis=1)
