"""`register` from counts to result, on frames that hold more than a moving scene."""

import numpy as np
import pytest
import xarray as xr
from scene_cases import texture

from subnyquist import demodulate
from subnyquist.core.errors import InputWarning
from subnyquist.physics.schemes import TETRAHEDRON

Y, X = np.mgrid[:32, :32] - 15.5
PATH = 1.2 * np.random.default_rng(0).normal(size=(32, 2))


def registered(images, polarization, dark=0):
    """The result for Poisson counts, and the share of its usable pixels that are off by 4σ."""
    states = np.tile(TETRAHEDRON, (len(images) // 4, 1))
    polarization = np.broadcast_to(polarization, (*X.shape, 3))
    beams = 1 + (polarization @ states.T)[..., None] * [1, -1]
    counts = np.random.default_rng(1).poisson(1e4 * np.moveaxis(images, 0, -1)[..., None] * beams)
    counts = xr.DataArray(counts + dark * 1.0, dims=("y", "x", "exposure", "beam"))
    seen = xr.Dataset(
        {
            "counts": counts,
            "counts_error": counts**0.5,
            "modulation": (("step", "component"), np.column_stack([np.ones(len(states)), states])),
            "step_time": 0.05,
        },
        coords={"component": list("IQUV")},
    )
    result = demodulate(seen, "shared", register=("y", "x"))
    stokes, usable = result["stokes"].values, result["usable"].values == 1
    sigmas = (stokes[..., 1:] - polarization * stokes[..., :1]) / result["stokes_error"][..., 1:]
    return result, np.sum(usable & (np.abs(sigmas).max(axis=-1) > 4)) / max(usable.sum(), 1)


def test_hot_pixels_neither_hold_the_frames_nor_wander_through_the_scene():
    dark = np.zeros((32, 32, 1, 2))
    dark[12, 9, 0, 0] = dark[18, 22, 0, 1] = dark[23, 11, 0, 0] = 1e5
    images = np.array([texture(0, shift, blur=1.5, side=32) - 3.5 for shift in PATH])
    result, silent = registered(images, [0.04, -0.02, 0.01], dark)
    np.testing.assert_allclose(result["frame_shift"], PATH.mean(axis=0) - PATH, atol=0.05)
    assert silent < 0.005 and result["usable"][4:-4, 4:-4].mean() > 0.97
    assert result["stokes_error"][4:-4, 4:-4, 1].quantile(0.9) < 1.2 * np.sqrt(1.5e4 * 1.5 / 32)


@pytest.mark.filterwarnings("error")
def test_a_frame_that_is_mostly_missing_has_no_shift_and_is_left_out():
    dark = np.zeros((32, 32, 32, 1))
    dark[:20, :, 3] = np.nan
    images = np.array([texture(0, shift, blur=1.5, side=32) - 3.5 for shift in PATH])
    result, silent = registered(images, [0.04, -0.02, 0.01], dark)
    assert np.flatnonzero(result["frame_shift"].isnull().any("shift_axis")).tolist() == [3]
    assert silent < 0.005 and result["usable"][4:-4, 4:-4].mean() > 0.97


def test_a_limb_keeps_the_polarization_along_it():
    images = np.array([1.05 + np.tanh((x - X) / 3) for x in PATH[:, 1]])
    result, silent = registered(images, np.multiply.outer(np.sin(Y / 2), [0.05, 0, 0.02]))
    assert abs(result["frame_shift"][:, 0]).max() < 0.02
    assert silent < 0.005 and result["usable"].mean() > 0.7


def test_frames_that_the_scene_has_left_are_named_and_left_out():
    drift = np.linspace(-24, 24, 48)
    images = np.array([0.02 + np.exp(-(Y**2 + (X - x) ** 2) / 12) for x in drift])
    with pytest.warns(InputWarning, match=r"register lost the scene in \d+ of 48 frames"):
        result, _ = registered(images, [0.04, -0.02, 0.01])
    error = result["frame_shift"].values[:, 1] + drift
    assert np.ptp(error[abs(drift) < 13]) < 0.1 and np.isnan(error[abs(drift) > 22]).all()
    assert np.nanmax(error) - np.nanmin(error) < 1
    assert not result["usable"].any()  # every pixel took light from beyond the edge
