"""A modulator that stops while the camera goes on."""

import numpy as np
import pytest
import xarray as xr

import subnyquist

CYCLE = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)


def observed(frames, stop, pixels):
    """Flickering light of known polarization. `pixels` gives the size of each dimension."""
    random = np.random.default_rng(0)
    signal = CYCLE[np.minimum(np.arange(frames), stop - 1) % 4] @ [0.05, -0.03, 0.01]
    light = random.normal(1, 0.02, (frames, 1)) * np.stack([1 + signal, 1 - signal], axis=-1)
    counts = random.normal(light, 1e-3, (*pixels.values(), frames, 2))
    rows = np.tile(np.insert(CYCLE, 0, 1, axis=1), (frames // 4, 1))
    variables = {
        "counts": ((*pixels, "exposure", "beam"), counts),
        "modulation": (("step", "component"), rows),
        "step_time": 0.01,
    }
    return xr.Dataset(variables, {"component": list("IQUV")})


@pytest.mark.parametrize("pixels", [{"trial": 64}, {"y": 8, "x": 8}])
@pytest.mark.parametrize(("frames", "stop"), [(100, 21), (100, 50), (100, 80), (400, 250)])
def test_what_a_stuck_modulator_spoils_is_not_usable(frames, stop, pixels):
    assert subnyquist.demodulate(observed(frames, stop, pixels))["usable"].mean() < 0.05
    assert subnyquist.demodulate(observed(frames, frames, pixels))["usable"].all()
