"""Taking out the polarization of the optics in front of the modulator, such as a telescope's.

They turn the light S into M S, which is what a method recovers. So, with A = M⁻¹, a result's
Stokes vector S′, covariance C′ and change per unit of seeing β′S′ become

    S = A S′,    C = A C′ Aᵀ,    β S = A (β′ S′).

If the modulator measures no V, then V is taken as zero, and A inverts M's block for I, Q and U.
"""

import numpy as np

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError, warn
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.variables import errors_of
from subnyquist.physics.efficiency import LEAST_RELATIVE_EFFICIENCY
from subnyquist.physics.light import beta_of

NEGLIGIBLE = 1e-3
"""Cross-talk below this is within the error of a calibration."""


def measured_block(mueller: Floats, components: int) -> Floats:
    """The part of the 4 × 4 `mueller` that acts on a result, once it is known to be invertible."""
    block = mueller[:components, :components]
    if np.linalg.cond(block) > 1 / LEAST_RELATIVE_EFFICIENCY:
        raise InputError(
            f"the Mueller matrix cannot be undone: it loses a part of "
            f"{', '.join(COMPONENTS[:components])}, as a polarizer or a depolarizer would"
        )
    mixed = np.abs(mueller[:components, components:]).sum(axis=1) / mueller[0, 0]
    if mixed.max() > 1e-6:  # more than rounding
        warn(
            "the modulator measures no V, which is taken as zero; but the Mueller matrix mixes "
            f"{100 * mixed.max():.2g}% of it into {COMPONENTS[mixed.argmax()]}"
        )
    return block


def taken_out(block: Floats, solved: Arrays) -> Arrays:
    """A method's outputs, for the light in front of the optics."""
    inverse = np.linalg.inv(block)
    out = {"stokes": solved["stokes"] @ inverse.T}
    if "stokes_covariance" in solved:
        out["stokes_covariance"] = inverse @ solved["stokes_covariance"] @ inverse.T
        out["stokes_error"] = errors_of(out["stokes_covariance"])
    if "beta" in solved:
        out["beta"] = beta_of((solved["beta"] * solved["stokes"]) @ inverse.T, out["stokes"])
    return solved | out


def folded_leak(rows: Floats) -> Floats:
    """The leak of I into Q, U and V that one beam's `rows` (step, component) seem to hold; or 0.

    A leak ε of I into Q makes the I column 1 + ε M_Q in beam 1, and 1 − ε M_Q in beam 2. But
    the second beam of such a table has only Q, U and V negated: the column is then read as a
    transmission that both beams share, and divided out, so that the leak stays in the result.
    """
    varying = rows - rows.mean(axis=0)
    leak = np.linalg.lstsq(varying[:, 1:], varying[:, 0], rcond=LEAST_RELATIVE_EFFICIENCY)[0]
    explained = np.var(varying[:, 1:] @ leak) > np.var(varying[:, 0]) / 2
    return leak * (explained and np.abs(leak).max() > NEGLIGIBLE)


def refuse_folded_leak(rows: Floats) -> None:
    """Refuse one beam's `rows` if they seem to hold a leak of I into Q, U or V.

    One beam cannot tell such a leak from a varying transmission, so neither is assumed.
    """
    leak = folded_leak(rows)
    if leak.any():
        worst = np.abs(leak).argmax()
        raise InputError(
            f"the modulation's I column varies as if {100 * leak[worst]:.2g}% of I leaked into "
            f"{COMPONENTS[worst + 1]}, and a table for one beam does not say what the other sees. "
            "Give both beams' rows; or take the leak out of the table, and give it with --mueller"
        )
