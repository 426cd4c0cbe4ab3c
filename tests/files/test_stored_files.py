"""Files of format 1, as released versions wrote them. They are never regenerated.

`stacked` is 32 frames with q = 0.05 and u = −0.03, of which the sixth was lost, and `windows` is
its result. `shared` is the result of `scene`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS

from subnyquist import demodulate, read_observation

pytestmark = pytest.mark.filterwarnings(
    "error::subnyquist.InputWarning", "ignore::astropy.wcs.FITSFixedWarning"
)

STORED = Path(__file__).parents[1] / "format1"
WINDOWS = "--window 1.6 --polarization"


@pytest.mark.parametrize(
    "name", ["observation.nc", "observation.fits", "observation.csv", "timed.csv"]
)
def test_one_pixel(name):
    stem = name.split(".")[0]
    options = {"modulation": STORED / f"{stem}_states.csv", "step_time": 5e-3}
    seen = read_observation(STORED / name, **options if name.endswith("csv") else {})
    table = pd.read_csv(STORED / f"{stem}.csv")
    np.testing.assert_allclose(seen["counts"], table[["beam1", "beam2"]], rtol=1e-14)
    result = demodulate(seen)
    assert (abs(result["stokes"] - [1, 1.2e-3, 5e-3, 1e-3]) < 4 * result["stokes_error"]).all()


@pytest.mark.parametrize("name", ["scene.nc", "scene.fits", "stacked.nc", "stacked.fits"])
def test_an_image_opens_whole(name):
    stored = xr.load_dataset((STORED / name).with_suffix(".nc"))
    seen = read_observation(STORED / name)
    for key, variable in stored.variables.items():
        assert seen[key].dims == variable.dims
        if variable.dtype.kind == "f":
            np.testing.assert_allclose(seen[key], variable, rtol=1e-12, err_msg=key)
        else:
            assert seen[key].values.tolist() == variable.values.tolist()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("windows.nc", f"stacked.nc {WINDOWS}"),
        ("shared.nc", "scene.nc --method shared --polarization"),
    ],
)
def test_a_netcdf_result_has_all_that_it_had(cli, name, options):
    assert cli(f"demodulate {STORED}/{options} -o new.nc").status == 0
    old, new = xr.load_dataset(STORED / name), xr.load_dataset("new.nc")
    for key, variable in old.variables.items():
        assert new[key].dims == variable.dims
        assert new[key].attrs.get("units") == variable.attrs.get("units")
    xr.testing.assert_allclose(new[list(old.coords)], old[list(old.coords)])
    assert (abs(new["stokes"] - old["stokes"]) < 2 * old["stokes_error"]).all()
    old_bits, new_bits = (
        set(zip(own["flag"].flag_masks, own["flag"].flag_meanings.split(), strict=True))
        for own in (old, new)
    )
    assert old_bits <= new_bits


@pytest.mark.parametrize("source", ["stacked.nc", "stacked.fits"])
def test_a_fits_result_has_all_that_it_had(cli, source):
    assert cli(f"demodulate {STORED / source} {WINDOWS} -o new.fits").status == 0
    with fits.open(STORED / "windows.fits") as old, fits.open("new.fits") as new:
        for hdu in old:
            assert new[hdu.name].data.shape == hdu.data.shape
        before, after = WCS(old["FLAG"].header), WCS(new["FLAG"].header)
    pixels = np.indices((3, 2, 2)).reshape(3, -1).T
    np.testing.assert_allclose(after.all_pix2world(pixels, 0), before.all_pix2world(pixels, 0))
    assert after.wcs.dateref == before.wcs.dateref == "2024-05-01T10:00:00"


def test_a_table_has_all_that_it_had(cli):
    assert cli(f"demodulate {STORED}/stacked.nc {WINDOWS} -o new.csv").status == 0
    old, new = pd.read_csv(STORED / "windows.csv"), pd.read_csv("new.csv")
    assert set(old) <= set(new)
    assert (abs(new["q"] - old["q"]) < 2 * old["q_error"]).all()
