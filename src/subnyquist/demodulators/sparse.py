"""The paper's demodulator: a seeing that is sparse in the Fourier domain.

With N = F⁻¹α (orthonormal) and g(α) half the summed squared residuals of the half-sum and the
half-difference, FISTA repeats

    α_k = soft(y_k − ∇g(y_k)/L, λ)
    t_{k+1} = (1 + √(1 + 4 t_k²)) / 2
    y_{k+1} = α_k + (t_k − 1)/t_{k+1} (α_k − α_{k−1})

Every ten iterations α is scaled to unit norm, and S and c = Sβ are solved together at fixed N.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from subnyquist.core import checks, paper
from subnyquist.core.arrays import Floats
from subnyquist.demodulators import faults
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.regression import regress
from subnyquist.physics.light import beta_of

SOLVE_EVERY = 10
LEAST_SEEING_TO_NOISE = 3.0
"""The rms of the beam sum, over its noise, below which there is no seeing to learn from."""


@dataclass(frozen=True, kw_only=True)
class Sparse(Method):
    name = "sparse"
    slow = True
    allows_wander = False
    batch_steps = 40_000

    reject_outliers: bool = False
    """Off, as in the paper."""
    lam: float = paper.LAMBDA
    """The soft threshold λ."""
    iterations: int = paper.ITERATIONS
    history: bool = False
    """Whether to return the norms at each iteration."""

    def __post_init__(self) -> None:
        checks.positive("lambda", self.lam, or_zero=True)
        checks.within(
            "iterations", checks.whole("iterations", self.iterations), checks.MAX_ITERATIONS
        )

    @property
    def outputs(self) -> tuple[str, ...]:
        seeing = ("seeing",) if self.keep_seeing else ()
        history = ("l0", "l1", "l2", "converged") if self.history else ()
        return ("stokes", "beta", *seeing, *history, "flag")

    @property
    def settings(self) -> dict[str, float | str]:
        return {"lambda": float(self.lam), "iterations": int(self.iterations)}

    def least_exposures(self, components: int) -> int:
        """The difference must give S and c of each polarized parameter, with two to spare."""
        return 2 * (components - 1) + 2

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        threshold, iterations = float(self.lam), int(self.iterations)
        return solve(
            channels, batch, threshold=threshold, iterations=iterations, history=self.history
        )


METHOD = Sparse


class Problem:
    """The least-squares term g for a batch of pixels, at the current S and c."""

    def __init__(self, channels: Channels, batch: Batch) -> None:
        from subnyquist.demodulators import sparse_kernels  # loads the compiler

        self.kernels = sparse_kernels
        self.timing, self.valid = channels.timing, np.ascontiguousarray(batch.valid)
        rows = np.stack([channels.sum_rows, channels.difference_rows])
        self.rows = np.moveaxis(rows, -1, 1).reshape(2, -1, self.timing.steps).copy()
        self.averaging = np.ascontiguousarray(rows.transpose(0, 3, 2, 1)) / rows.shape[2]
        self.design = np.concatenate([channels.sum_mean, channels.difference_mean]).T
        self.data = np.concatenate([batch.total, batch.difference], axis=1)
        self.used = np.tile(batch.valid, 2).astype(float)
        self.weights = np.empty((len(batch), 2, self.timing.steps))
        self.lipschitz = np.empty(len(batch))
        size = channels.components
        self.identity = np.eye(2 * size)
        self.columns = np.zeros((len(batch), 2 * size + 1, self.data.shape[1]))
        self.columns[:, :size], self.columns[:, -1] = self.design, self.data
        self.columns *= self.used[:, None]

    def set(self, stokes: Floats, c: Floats) -> None:
        self.stokes, self.c = stokes, np.ascontiguousarray(c)
        target = (self.data - stokes @ self.design) * self.used
        self.target = target.reshape(len(target), 2, -1)
        self.kernels.fill_weights(self.weights, self.rows, self.c, self.valid, self.lipschitz)
        self.step = 1 / np.maximum(self.lipschitz, 1e-200)

    def series(self, alpha: np.ndarray) -> Floats:
        return fft.irfft(alpha, self.timing.steps, norm="ortho")

    def residual(self, alpha: np.ndarray) -> Floats:
        """Model minus data, shape (pixel, channel, exposure)."""
        signal = self.weights * self.series(alpha)[:, None]
        return signal.reshape(*self.target.shape, -1).sum(axis=-1) - self.target

    def gradient(self, alpha: np.ndarray) -> np.ndarray:
        seeing = self.series(alpha)
        self.kernels.back_project(seeing, self.weights, self.target)
        return fft.rfft(seeing, norm="ortho")

    def advance(self, alpha: np.ndarray, ahead: np.ndarray, t: float, threshold: float) -> float:
        """One FISTA iteration on `alpha` and its extrapolation `ahead`, in place. Returns t."""
        following = (1 + math.sqrt(1 + 4 * t * t)) / 2
        pairs = (array.view(float) for array in (alpha, ahead, self.gradient(ahead)))
        self.kernels.shrink(*pairs, self.step, threshold, (t - 1) / following)
        return following

    def gram(self, seeing: Floats) -> Floats:
        """The normal equations for (S, c) together, at a fixed seeing (pixel, step)."""
        self.kernels.fill_columns(self.columns, seeing, self.averaging, self.valid)
        return self.columns @ np.swapaxes(self.columns, 1, 2)


def solve(
    channels: Channels, batch: Batch, *, threshold: float, iterations: int, history: bool
) -> Arrays:
    problem, steps, size = Problem(channels, batch), channels.timing.steps, channels.components
    scatter = batch.mean((batch.total - batch.mean(batch.total)[:, None]) ** 2)
    c = np.zeros((len(batch), size))
    c[:, 0] = np.sqrt(steps * scatter)
    gram = problem.gram(np.zeros((len(batch), steps)))
    problem.set(regress(gram).coefficients[:, :size], c)

    alpha = np.zeros((len(batch), steps // 2 + 1), complex)
    ahead = np.zeros_like(alpha)
    # The real transform stores each coefficient once, and its mirror image not at all.
    copies = np.where(2 * np.arange(alpha.shape[1]) % steps == 0, 1.0, 2.0)
    norms = np.empty((3, len(batch), iterations if history else 0))
    earlier, t = problem.stokes, 1.0
    for k in range(1, iterations + 1):
        t = problem.advance(alpha, ahead, t, threshold)
        if k % SOLVE_EVERY == 0 or k == iterations:
            if k <= 0.9 * iterations:
                earlier = problem.stokes
            gram = _solve_linear(problem, alpha, ahead)
        if history:
            norms[0, :, k - 1] = (alpha != 0) @ copies / steps
            norms[1, :, k - 1] = np.abs(alpha) @ copies
            norms[2, :, k - 1] = np.linalg.norm(problem.residual(alpha), axis=(1, 2))

    flag, noise = faults.screen(batch, channels.design)
    # Without stated errors, both the difference's residual and the sum's roughness bound the noise.
    pair = batch.valid[:, 1:] & batch.valid[:, :-1]
    roughness = np.sum(pair * np.diff(batch.total) ** 2, axis=1) / np.maximum(2 * pair.sum(1), 1)
    stated = batch.mean(batch.variance) if batch.noise_known else np.minimum(noise, roughness)
    unseen = scatter <= LEAST_SEEING_TO_NOISE**2 * stated + faults.EXACT
    flag |= Flag.NO_SEEING_IN_SUM * (unseen | ~alpha.any(axis=1))

    # Converged: the last tenth of the run moved no parameter by a third of its standard error.
    variance = np.einsum("pkk->pk", regress(gram).covariance)[:, :size]
    variance = variance * (noise[:, None] + faults.EXACT)
    converged = np.all((problem.stokes - earlier) ** 2 <= variance / 9, axis=1)
    sign = np.where(problem.c[:, :1] < 0, -1, 1) * alpha.any(axis=1, keepdims=True)
    return {
        "stokes": problem.stokes,
        "beta": beta_of(sign * problem.c / math.sqrt(steps), problem.stokes),
        "seeing": sign * problem.series(alpha) * math.sqrt(steps),
        **dict(zip(("l0", "l1", "l2"), norms, strict=True)),
        "converged": converged,
        "flag": flag,
    }


def _solve_linear(problem: Problem, alpha: np.ndarray, ahead: np.ndarray) -> Floats:
    """Fix the gauge ‖α‖ = 1, keeping the momentum, and update S and c. Returns the Gram matrix."""
    seeing = problem.series(alpha)
    norm = np.sqrt(np.einsum("pt,pt->p", seeing, seeing))[:, None]
    factor = 1 / np.where(norm > 0, norm, 1)
    for array in (alpha.view(float), ahead.view(float), seeing):
        array *= factor
    gram = problem.gram(seeing)
    # The ridge is at the level of rounding; it only keeps a seeing of zero from being singular.
    system = gram[:, :-1, :-1] * (1 + 1e-14 * problem.identity) + 1e-100 * problem.identity
    solution = np.linalg.solve(system, gram[:, :-1, -1:]).reshape(len(gram), 2, -1)
    stokes, c = solution[:, 0], solution[:, 1]
    problem.set(stokes, np.where(norm > 0, c, problem.c))
    return gram
