"""The paper's demodulator: a seeing that is sparse in the Fourier domain.

With N = F⁻¹α (orthonormal) and g(α) half the summed squared residuals of the half-sum and the
half-difference, FISTA repeats

    α_k = soft(y_k − ∇g(y_k)/L, λ)
    t_{k+1} = (1 + √(1 + 4 t_k²)) / 2
    y_{k+1} = α_k + (t_k − 1)/t_{k+1} (α_k − α_{k−1})

Every ten iterations α is scaled to unit norm, and S and c = Sβ are solved together at fixed N.

All but the soft threshold is linear, so it is done on N itself, and only the threshold on α.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, fftpack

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
    batch_steps = 120_000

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
    """FISTA on a batch of pixels: g at the current S and c, and the last two iterates of N."""

    def __init__(self, channels: Channels, batch: Batch) -> None:
        from subnyquist.demodulators import sparse_kernels  # loads the compiler

        self.kernels = sparse_kernels
        self.valid, size = batch.valid.astype(float, order="C"), channels.components
        self.left_out = np.nonzero(~batch.valid)
        rows = np.stack([channels.sum_rows, channels.difference_rows])
        self.rows = rows / channels.timing.per_exposure
        """(channel, exposure, step within it, component); summed over steps, they average."""
        self.by_component = self.rows.reshape(-1, size).T.copy()
        self.power = np.einsum("cjmk,cjml->klj", self.rows, self.rows).reshape(size**2, -1)
        """Each exposure's ‖W‖² as a quadratic form in c; L is the largest."""
        self.weights = np.empty((len(batch), *self.rows.shape[:3]))
        """W, from seeing to counts: (pixel, channel, exposure, step within it)."""

        self.design = np.concatenate([channels.sum_mean, channels.difference_mean]).T
        self.data = np.concatenate([batch.total, batch.difference], axis=1)
        self.columns = np.zeros((len(batch), self.data.shape[1], 2 * size + 1))
        """The regressors of S and of c, and then the data: (pixel, channel × exposure, column)."""
        self.columns[..., :size], self.columns[..., -1] = self.design.T, self.data
        self.columns *= np.tile(self.valid, 2)[..., None]

        self.seeing, self.previous = np.zeros((2, len(batch), channels.timing.steps))
        self.t, self.momentum = 1.0, 0.0
        self.root_n = np.full(len(batch), math.sqrt(channels.timing.steps))

    def set(self, stokes: Floats, c: Floats) -> None:
        self.stokes, self.c = stokes, c
        self.target = (self.data - stokes @ self.design).reshape(len(c), 2, -1)
        np.matmul(c, self.by_component, out=self.weights.reshape(len(c), -1))
        products = (c[:, :, None] * c[:, None]).reshape(len(c), -1)
        self.lipschitz = np.max(products @ self.power * self.valid, axis=1)
        self.step = self.valid / np.maximum(self.lipschitz, 1e-200)[:, None]

    def residual(self) -> Floats:
        """Model minus data, shape (pixel, channel, exposure)."""
        signal = np.vecdot(
            self.weights, self.seeing.reshape(len(self.c), 1, -1, self.rows.shape[2])
        )
        return (signal - self.target) * self.valid[:, None]

    def advance(self, threshold: float | Floats) -> None:
        """One FISTA iteration. Of SciPy's real transforms, only fftpack's work in place."""
        self.kernels.descend(
            self.seeing, self.previous, self.momentum, self.weights, self.target, self.step
        )
        spectrum = fftpack.rfft(self.previous, overwrite_x=True)  # √n α
        self.kernels.soft_threshold(spectrum, threshold * self.root_n)
        self.previous, self.seeing = self.seeing, fftpack.irfft(spectrum, overwrite_x=True)
        following = (1 + math.sqrt(1 + 4 * self.t**2)) / 2
        self.t, self.momentum = following, (self.t - 1) / following

    def gram(self) -> Floats:
        """The normal equations for (S, c) together, at the current seeing."""
        shape = (*self.valid.shape, -1)
        seeing = self.seeing.reshape(shape)
        of_c = self.columns.reshape(shape[0], 2, *shape[1:])[..., len(self.design) : -1]
        np.matmul(seeing.swapaxes(0, 1), self.rows, out=of_c.transpose(1, 2, 0, 3))
        pixel, exposure = self.left_out
        of_c[pixel, :, exposure] = 0
        return self.columns.mT @ self.columns

    def solve_linear(self) -> Floats:
        """Fix the gauge ‖α‖ = 1, keeping the momentum, and update S and c. Returns `gram`."""
        norm = np.sqrt(np.vecdot(self.seeing, self.seeing))[:, None]
        factor = 1 / np.where(norm > 0, norm, 1)
        self.seeing *= factor
        self.previous *= factor
        gram = self.gram()
        # The ridge is at the level of rounding; it only keeps a seeing of zero from being singular.
        identity = np.eye(gram.shape[1] - 1)
        system = gram[:, :-1, :-1] * (1 + 1e-14 * identity) + 1e-100 * identity
        solution = np.linalg.solve(system, gram[:, :-1, -1:]).reshape(len(gram), 2, -1)
        self.set(solution[:, 0], np.where(norm > 0, solution[:, 1], self.c))
        return gram

    def norms(self) -> tuple[Floats, Floats, Floats]:
        """The share of α that is active (above rounding error), ‖α‖₁, and the residual's ℓ2."""
        alpha = np.abs(fft.fft(self.seeing, norm="ortho"))
        active = alpha > 1e-14 * alpha.max(axis=1, keepdims=True)
        return active.mean(axis=1), alpha.sum(axis=1), np.linalg.norm(self.residual(), axis=(1, 2))


def solve(
    channels: Channels, batch: Batch, *, threshold: float | Floats, iterations: int, history: bool
) -> Arrays:
    """`threshold` is λ, for all the pixels or for each."""
    problem, steps, size = Problem(channels, batch), channels.timing.steps, channels.components
    scatter = batch.mean((batch.total - batch.mean(batch.total)[:, None]) ** 2)
    c = np.zeros((len(batch), size))
    c[:, 0] = np.sqrt(steps * scatter)
    problem.set(regress(problem.gram()).coefficients[:, :size], c)

    norms = np.empty((3, len(batch), iterations if history else 0))
    earlier = problem.stokes
    for k in range(1, iterations + 1):
        problem.advance(threshold)
        if k % SOLVE_EVERY == 0 or k == iterations:
            if k <= 0.9 * iterations:
                earlier = problem.stokes
            gram = problem.solve_linear()
        if history:
            norms[..., k - 1] = problem.norms()

    found = np.count_nonzero(problem.seeing, axis=1) > 0
    flag, noise = faults.screen(batch, channels.design)
    # Without stated errors, both the difference's residual and the sum's roughness bound the noise.
    pair = batch.valid[:, 1:] & batch.valid[:, :-1]
    roughness = np.sum(pair * np.diff(batch.total) ** 2, axis=1) / np.maximum(2 * pair.sum(1), 1)
    stated = batch.mean(batch.variance) if batch.noise_known else np.minimum(noise, roughness)
    unseen = scatter <= LEAST_SEEING_TO_NOISE**2 * stated + faults.EXACT
    flag |= Flag.NO_SEEING_IN_SUM * (unseen | ~found)

    # Converged: the last tenth of the run moved no parameter by a third of its standard error.
    variance = np.einsum("pkk->pk", regress(gram).covariance)[:, :size]
    variance = variance * (noise[:, None] + faults.EXACT)
    converged = np.all((problem.stokes - earlier) ** 2 <= variance / 9, axis=1)
    sign = np.where(problem.c[:, :1] < 0, -1, 1) * found[:, None]
    return {
        "stokes": problem.stokes,
        "beta": beta_of(sign * problem.c / math.sqrt(steps), problem.stokes),
        "seeing": sign * problem.seeing * math.sqrt(steps),
        **dict(zip(("l0", "l1", "l2"), norms, strict=True)),
        "converged": converged,
        "flag": flag,
    }
