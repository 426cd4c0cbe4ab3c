"""The paper's demodulator: a seeing N = F⁻¹α that is sparse in the Fourier domain.

`Sparse.solve` is the paper's Algorithm 1. Its steps are in `sparse_problem.py`, written for speed.
tests/plain_fista.py is the same method in plain NumPy, and the tests hold the two equal.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from subnyquist.core import checks, paper
from subnyquist.core.arrays import Bools, Floats, Ints
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import EXACT, FALSE_ALARM
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.regression import gram_of, regress
from subnyquist.demodulators.sparse_problem import Problem
from subnyquist.physics.light import beta_of

NORMS = ("l0", "l1", "l2")
SOLVE_EVERY = 10
"""S and c are solved for once in this many iterations, as in the paper's program."""

TOLERANCE = 2e-3
"""A pixel has converged when the pull that is left on α is this share of λ; see `has_converged`."""

LEAST_SEEING_TO_NOISE = 3.0
"""Unless the half-sum's rms is this many times its noise, there is no seeing to learn from."""


@dataclass(frozen=True, kw_only=True)
class Sparse(Method):
    name = "sparse"
    slow = True
    batch_steps = 60_000

    reject_outliers: bool = False
    """The paper rejects no frames, so by default this method does not."""
    lam: float = paper.LAMBDA
    """The soft threshold λ."""
    iterations: int | None = None
    """Every pixel gets exactly this many iterations. With None, each stops once converged."""
    history: bool = False
    """Whether to return the norms at each iteration. Those of a pixel that has stopped repeat."""

    def __post_init__(self) -> None:
        checks.positive("lambda", self.lam, or_zero=True)
        if self.iterations is not None:
            checks.within(
                "iterations", checks.whole("iterations", self.iterations), checks.MAX_ITERATIONS
            )

    @property
    def outputs(self) -> tuple[str, ...]:
        history = [*NORMS, "converged"] * self.history
        return ("stokes", "beta", *["seeing"] * self.keep_seeing, *history, "flag")

    @property
    def settings(self) -> dict[str, float | str]:
        given = {"iterations": self.most_iterations} if self.iterations else {}
        return {"lambda": float(self.lam), **given}

    @property
    def most_iterations(self) -> int:
        """The given `iterations`, or else the number after which a pixel is given up.

        Convergence takes about 1/√λ iterations, and ten times that with very noisy counts.
        """
        ample = paper.ITERATIONS + 30 / math.sqrt(max(self.lam, 1e-12))
        return round(self.iterations or min(ample, checks.MAX_ITERATIONS))

    def least_exposures(self, components: int) -> int:
        """The difference must give S and c of each polarized parameter, with two to spare."""
        return 2 * components

    def solve(self, channels: Channels, batch: Batch) -> Arrays:
        """Minimise g(α) + λL‖α‖₁, where g is half the summed squared residuals, by FISTA."""
        problem = Problem(channels, batch)  # α = 0, S from least squares, c from the half-sum
        last = self.most_iterations
        norms = np.empty((3, len(batch), last if self.history else 0))
        converged = np.zeros(len(batch), bool)

        t = 1.0
        momentum = 0.0
        for k in range(1, last + 1):
            problem.descend(momentum)  # y = α + momentum × (α − α_before); α = y − ∇g(y)/L
            problem.shrink(self.lam)  # α = soft(α, λ)
            t_next = (1 + math.sqrt(1 + 4 * t**2)) / 2
            momentum = (t - 1) / t_next
            t = t_next

            solving = k % SOLVE_EVERY == 0 or k == last
            if solving:
                problem.normalise()  # ‖α‖₂ = 1
                problem.solve_linear()  # S and c = Sβ, at fixed α
                converged[problem.running] = has_converged(problem.progress(), self.lam, k)
            if self.history:
                norms[:, problem.running, k - 1] = problem.norms()
            if solving and self.iterations is None:
                stopping = converged[problem.running]
                stopped = problem.running[stopping]
                norms[:, stopped, k:] = norms[:, stopped, k - 1 : k]
                problem.stop(stopping)
                if converged.all():
                    break

        stokes, c, seeing = problem.solution()
        flag = _flags(channels, batch, found=np.any(seeing, axis=1))
        if self.iterations is None:
            flag |= Flag.NOT_CONVERGED * ~converged
        return {
            "stokes": stokes,
            "beta": beta_of(c, stokes),
            "seeing": seeing,
            **dict(zip(NORMS, norms, strict=True)),
            "converged": converged,
            "flag": flag,
        }


METHOD = Sparse


def has_converged(progress: Floats, threshold: float, iteration: int) -> Bools:
    """Whether the data and the threshold balance, to within `TOLERANCE` of the threshold.

    `progress` (pixel,) is the rms change of α's coefficients since the last linear solve. With
    FISTA's momentum, a steady pull f moves a coefficient by f k/4 in iteration k. So the speed
    gives the pull that is left. The constant is the level of rounding, for λ = 0.
    """
    pull = 4 * progress / (SOLVE_EVERY * iteration)
    return pull <= TOLERANCE * threshold + 1e-15


def _flags(channels: Channels, batch: Batch, found: Bools) -> Ints:
    """Unequal gains, and a half-sum that shows no seeing or in which none was `found`.

    This method fits no gain. To test for one, the half-difference is fitted with the modulation,
    with the modulation times the half-sum's fluctuation, and with the half-sum itself.
    """
    steady = channels.design.T * batch.valid[:, None]
    gram = gram_of(batch.with_halves(steady, steady * batch.fluctuation[:, None]), batch.valid)
    fit = regress(gram)
    freedom = np.maximum(batch.frame_count - fit.kept.sum(axis=1), 1)
    variance = fit.chi2 / freedom
    rounding = EXACT + 1e-12 * gram[:, -1, -1]
    # The last coefficient is g. Its variance is the residuals' over its pivot.
    t_squared = fit.coefficients[:, -1] ** 2 * fit.pivots[:, -1] / (variance + rounding)
    # These residuals are not white, and differ in their variances. So the level is stricter: 1e-6.
    gains_differ = special.fdtrc(1, freedom, t_squared) < FALSE_ALARM**1.5

    least = LEAST_SEEING_TO_NOISE**2 * _noise_variance(batch, variance) + EXACT
    seen = found & (batch.mean(batch.fluctuation**2) > least)
    return Flag.POOR_FIT * gains_differ | Flag.NO_SEEING_IN_SUM * ~seen


def _noise_variance(batch: Batch, residual_variance: Floats) -> Floats:
    """The variance (pixel,) of the noise in one half-sum.

    If the counts come with no errors, two things bound it from above: what a fit leaves of the
    half-difference, and the steps from one half-sum to the next. The smaller is used.
    """
    if batch.noise_known:
        return batch.mean(batch.variance)
    neighbours = batch.valid[:, 1:] & batch.valid[:, :-1]
    summed_steps = np.sum(neighbours * np.diff(batch.total) ** 2, axis=1)
    step_variance = summed_steps / np.maximum(neighbours.sum(axis=1), 1)
    return np.minimum(residual_variance, step_variance / 2)
