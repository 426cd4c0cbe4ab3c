"""The settings and stated results of Asensio Ramos (2016). β is for unit-variance seeing."""

import math
from typing import Any

STOKES = (1.0, 1.2e-3, 5.0e-3, 1.0e-3)
"""I, Q, U and V of its one pixel."""
BETA = tuple(value / math.sqrt(1000) for value in (10, 150, 150, 150))
"""It prints (10, 150, 150, 150), for a seeing whose 1,000 squares add up to 1."""
PROGRAM_BETA = tuple(value / math.sqrt(1000) for value in (15, 100, 100, 100))
"""What its program ran in place of those."""
LAMBDA = 5e-6
"""What its program ran. The paper's text advises `BEST_LAMBDA`."""
ITERATIONS = 600
"""The paper's program runs FISTA for this many iterations."""
TRIALS = 50
"""Realisations behind each point of its Monte Carlo."""

RATIO_LOW_SNR = 1.5
RATIO_HIGH_SNR = 3.0
"""The errors of Q, U and V over the ideal that it reports: up to S/N 1e3, and at 1e4."""
RATIOS = {1e2: RATIO_LOW_SNR, 3e2: RATIO_LOW_SNR, 1e3: RATIO_LOW_SNR, 1e4: RATIO_HIGH_SNR}
"""The paper's ratio to ideal at each S/N. It gives none for its point at 5e3."""
HIGHEST_FREQUENCY = 500
"""Hz. It says that the seeing is recovered down to steps of 1 ms, and so up to this."""
ACTIVE_FRACTION = 0.1
"""The share of Fourier coefficients that it finds active where recovery is best."""
BEST_LAMBDA = 1e-6
"""Near the noise power at S/N 1e3, where it finds the recovery best."""


def ideal_uncertainty(snr: Any, exposures: Any) -> Any:
    """Its yardstick 1 / ((S/N) √J), in units of I: one beam's noise, averaged over J exposures."""
    return 1 / (snr * exposures**0.5)
