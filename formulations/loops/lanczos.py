"""The leading singular vectors of a channel with too many inputs and outputs to form."""

import numpy as np

from peakgain.models.arrays import Array, ComplexArray


def leading_vectors(
    C: ComplexArray, resolvents: ComplexArray, B: ComplexArray, D: Array, steps: int
) -> tuple[ComplexArray, ComplexArray]:
    """V and T·V for the two leading right singular vectors V of each T = C·diag(resolvent)·B + D.

    Lanczos on TᴴT runs for all frequencies at once, so that each step is four matrix products.
    """
    count, rng, direct = len(resolvents), np.random.default_rng(0), D.any()
    basis, images = np.zeros((count, steps, B.shape[1]), complex), np.zeros((count, steps, len(C)), complex)
    v = np.broadcast_to(1 + rng.standard_normal(B.shape[1]), (count, B.shape[1])).astype(complex)
    for k in range(steps):
        # A trace of noise gives a new direction once the Krylov space is exhausted.
        v = v / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), 1e-300) + 1e-12 * rng.standard_normal(v.shape[1])
        for _ in range(2):
            v = v - ((basis[:, :k] @ v.conj()[:, :, None]).conj().mT @ basis[:, :k])[:, 0]
        basis[:, k] = v = v / np.linalg.norm(v, axis=1, keepdims=True)
        images[:, k] = image = ((v @ B.T) * resolvents) @ C.T + (v @ D.T if direct else 0)
        v = (((image.conj() @ C) * resolvents) @ B + (image.conj() @ D if direct else 0)).conj()
    mix = np.linalg.eigh(images.conj() @ images.mT)[1][:, :, :-3:-1]
    return basis.mT @ mix, images.mT @ mix
