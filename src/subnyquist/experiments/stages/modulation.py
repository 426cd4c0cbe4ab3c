"""The modulation sequences of a scheme."""

from collections.abc import Mapping

import xarray as xr

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.descriptions import describe
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.linear import Linear
from subnyquist.physics.modulator import both_beams
from subnyquist.physics.sampling import Chain
from subnyquist.physics.schemes import TableScheme, scheme_named
from subnyquist.physics.timing import Timing


def generate(
    *,
    scheme: str,
    seed: int,
    timing: Mapping[str, float],
    sequences: int,
    chain: Mapping[str, int],
    table: Floats | None = None,
) -> xr.Dataset:
    """A state for every step. The chain's measured convergence is in the attributes.

    `timing` lacks `exposure_time` for a scheme that takes no notice of exposures. A user's `table`
    is played under the name `scheme`.
    """
    clock = Timing.from_seconds(**{"exposure_time": timing["step_time"], **timing})
    chosen = scheme_named(scheme) if table is None else table_scheme(table, clock)
    played = chosen.play(clock, seed=seed, sequences=sequences, chain=Chain(**chain))
    dims = ("sequence", "step")
    row = ("component",) if played.rows.ndim == 3 else ("beam", "component")
    modulation = xr.Dataset(
        {"modulation": ((*dims, *row), played.rows)}
        | {name: (dims, values) for name, values in played.settings.items()},
        coords={"component": list(COMPONENTS[: played.rows.shape[-1]])},
        attrs={"scheme": scheme, "fast_camera": int(chosen.fast_camera), **played.convergence},
    )
    return describe(modulation, dict.fromkeys(played.settings, ("modulator setting", "rad")))


def table_scheme(rows: Floats, timing: Timing, dwell: int | None = None) -> TableScheme:
    """A user's rows, scaled to a mean throughput of 1. They must separate Q, U and V."""
    played = both_beams(TableScheme(rows, dwell).play(timing, seed=0).rows[0])
    Channels(played, timing).require(Linear())
    return TableScheme(rows / played[..., 0].mean(), dwell)
