"""The steps of the sparse method, for a batch of pixels at once.

All but the soft threshold is linear, so the state is the seeing N = F⁻¹α itself, and α exists only
while it is thresholded. F is orthonormal, so ‖N‖₂ = ‖α‖₂. A channel is the half-sum or the
half-difference, and W is the matrix that takes N to what it adds to their counts.
"""

import math

import numpy as np

from subnyquist.core.arrays import Bools, Floats, outer
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.regression import regress

PER_PIXEL = ("running", "valid", "data", "columns", "seeing", "previous", "checkpoint", "spectrum")
"""With S and c, these attributes hold all that is known of the pixels that are still running."""


class Problem:
    """FISTA's state: S and c, and the last two iterates of N.

    Attributes:
        running: the pixels of the batch that have not stopped. Other arrays hold only these.
        stokes, c: (pixel, component).
        seeing, previous: (pixel, step).
        weights: W, as (pixel, channel, exposure, step within it).
        target: (pixel, channel, exposure), the counts less their steady part.
        lipschitz: (pixel,), the upper bound L on ‖W‖².
    """

    def __init__(self, channels: Channels, batch: Batch) -> None:
        from subnyquist.demodulators import sparse_kernels  # loads the compiler

        self.kernels = sparse_kernels
        pixels = len(batch)
        size = channels.components
        steps = channels.timing.steps

        rows = np.stack([channels.sum_rows, channels.difference_rows])
        self.rows = rows / channels.timing.per_exposure
        """(channel, exposure, step within it, component); summed over steps, they average."""
        self.by_component = self.rows.reshape(-1, size).T.copy()
        self.power = np.einsum("cjmk,cjml->klj", self.rows, self.rows).reshape(size**2, -1)
        """Each exposure's ‖W‖² as a quadratic form in c; L is the largest."""
        self.design = np.vstack([channels.sum_mean, channels.difference_mean]).T

        self.running = np.arange(pixels)
        self.valid = batch.valid.astype(float, order="C")
        self.data = np.hstack([batch.total, batch.difference])
        self.columns = np.zeros((*self.data.shape, 2 * size + 1))
        """The regressors of S and of c, and then the data: (pixel, channel × exposure, column)."""
        self.columns[..., :size] = self.design.T
        self.columns[..., -1] = self.data
        self.columns *= np.tile(self.valid, 2)[..., None]
        self.seeing, self.previous, self.checkpoint = np.zeros((3, pixels, steps))
        self.spectrum = np.empty((pixels, steps // 2 + 1), complex)
        self.final = np.empty((pixels, size)), np.empty((pixels, size)), np.empty((pixels, steps))

        # At the start N is 0. Once it has unit norm, this c_I gives the half-sum its variance.
        c = np.zeros((pixels, size))
        c[:, 0] = np.sqrt(steps * batch.mean(batch.fluctuation**2))
        self.set(regress(self._gram()).coefficients[:, :size], c)

    def set(self, stokes: Floats, c: Floats) -> None:
        """Take new values of S and c, and with them new W and L."""
        self.stokes = stokes
        self.c = c
        self.target = (self.data - stokes @ self.design).reshape(len(c), *self.rows.shape[:2])
        self.weights = (c @ self.by_component).reshape(len(c), *self.rows.shape[:3])
        products = outer(c).reshape(len(c), len(self.power))
        self.lipschitz = np.max(products @ self.power * self.valid, axis=1)
        self.step = self.valid / np.maximum(self.lipschitz, 1e-200)[:, None]

    def descend(self, momentum: float) -> None:
        """Extrapolate N by the `momentum`, and take a step of 1/L down the gradient from there."""
        self.kernels.descend(
            self.seeing, self.previous, momentum, self.weights, self.target, self.step
        )
        self.seeing, self.previous = self.previous, self.seeing

    def shrink(self, threshold: float) -> None:
        """Soft-threshold α. NumPy's transforms can reuse their arrays, and scipy.fft's cannot."""
        steps = self.seeing.shape[1]
        np.fft.rfft(self.seeing, norm="forward", out=self.spectrum)  # α / √steps
        self.kernels.soft_threshold(self.spectrum.view(float), threshold / math.sqrt(steps))
        np.fft.irfft(self.spectrum, steps, norm="forward", out=self.seeing)

    def normalise(self) -> None:
        """Scale α to unit norm. The previous iterate is scaled alike, which keeps the momentum."""
        norm = np.sqrt(np.vecdot(self.seeing, self.seeing))[:, None]
        self.found = norm > 0
        factor = 1 / np.where(self.found, norm, 1)
        self.seeing *= factor
        self.previous *= factor

    def solve_linear(self) -> None:
        """Fit S and c together, by least squares. Where N is zero, c stays as it was."""
        solution = regress(self._gram()).coefficients.reshape(len(self.c), 2, -1)
        self.set(solution[:, 0], np.where(self.found, solution[:, 1], self.c))

    def progress(self) -> Floats:
        """The rms change (pixel,) of α's coefficients since this was last called."""
        change = self.seeing - self.checkpoint
        self.checkpoint[:] = self.seeing
        return np.sqrt(np.vecdot(change, change) / change.shape[1])

    def stop(self, stopping: Bools) -> None:
        """Set aside the solutions of those running pixels that are `stopping`."""
        if not stopping.any():
            return
        for final, values in zip(self.final, (self.stokes, self.c, self.seeing), strict=True):
            final[self.running[stopping]] = values[stopping]
        for name in PER_PIXEL:
            setattr(self, name, getattr(self, name)[~stopping])
        self.set(self.stokes[~stopping], self.c[~stopping])

    def solution(self) -> tuple[Floats, Floats, Floats]:
        """Stop every pixel, and give S, c and N, with N at unit variance and c_I ≥ 0."""
        self.stop(np.ones(len(self.running), bool))
        stokes, c, seeing = self.final
        sign = np.where(c[:, :1] < 0, -1, 1) * seeing.any(axis=1, keepdims=True)
        root_steps = math.sqrt(seeing.shape[1])
        return stokes, sign * c / root_steps, sign * seeing * root_steps

    def residual(self) -> Floats:
        """Model minus data, shape (pixel, channel, exposure)."""
        by_exposure = self.seeing.reshape(len(self.c), 1, -1, self.rows.shape[2])
        return (np.vecdot(self.weights, by_exposure) - self.target) * self.valid[:, None]

    def norms(self) -> tuple[Floats, Floats, Floats]:
        """The share of α that is active (above rounding error), ‖α‖₁, and the residual's ℓ2."""
        alpha = np.abs(np.fft.fft(self.seeing, norm="ortho"))
        active = alpha > 1e-14 * alpha.max(axis=1, keepdims=True)
        return active.mean(axis=1), alpha.sum(axis=1), np.linalg.norm(self.residual(), axis=(1, 2))

    def _gram(self) -> Floats:
        """The normal equations (pixel, column, column) for S and c, at the current seeing."""
        pixels, exposures = self.valid.shape
        seeing = self.seeing.reshape(pixels, exposures, -1)
        of_c = self.columns.reshape(pixels, 2, exposures, -1)[..., len(self.design) : -1]
        np.matmul(seeing.swapaxes(0, 1), self.rows, out=of_c.transpose(1, 2, 0, 3))
        pixel, exposure = np.nonzero(self.valid == 0)
        of_c[pixel, :, exposure] = 0
        return self.columns.mT @ self.columns
