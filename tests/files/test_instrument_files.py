"""FITS and NetCDF files as instruments and pipelines write them."""

import gzip
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.table import Table

from subnyquist import InputError, read_observation, simulate
from subnyquist.core.errors import InputWarning
from subnyquist.files import observations
from subnyquist.observation.dataset import check
from subnyquist.physics import optics

pytestmark = pytest.mark.filterwarnings("error::subnyquist.core.errors.InputWarning")

RNG = np.random.default_rng(0)
COUNTS = RNG.integers(20_000, 30_000, (3, 20, 2)).astype(float)
ROWS = optics.flc(RNG.uniform(0, 1.5, (40, 2)))
BAD = np.zeros(COUNTS.shape, bool)
BAD[1, 7] = True
WITHOUT_BAD = np.where(BAD, np.nan, COUNTS)


@pytest.fixture(params=["loaded", "lazy"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(observations, "LOADED_BYTES", 0 if request.param == "lazy" else 10**9)
    return lambda name, **own: check(read_observation(name, **own))


def image(data, name=None, **keywords):
    hdu = fits.ImageHDU(data, name=name)
    hdu.header.update(keywords)
    return hdu


def save(*hdus, modulation=None, **keywords):
    primary = fits.PrimaryHDU()
    primary.header.update({"STEPTIME": 1e-3} | keywords)
    modulation = image(ROWS, "MODULATION") if modulation is None else modulation
    fits.HDUList([primary, *hdus, modulation]).writeto("o.fits", overwrite=True)
    return "o.fits"


@pytest.mark.parametrize("packing", ["", ".fz", ".gz"])
def test_blank_and_saturation_in_unsigned_and_compressed_images(read, packing):
    kind = fits.CompImageHDU if packing == ".fz" else fits.ImageHDU
    hdu = kind(np.where(BAD, 0, COUNTS).astype(np.uint16))
    hdu.header["BLANK"] = -32768
    whole = Path(save(hdu)).read_bytes()
    whole = gzip.compress(whole) if packing == ".gz" else whole
    Path(name := f"o.fits{packing}").write_bytes(whole)
    seen = read(name)
    np.testing.assert_array_equal(seen.counts, WITHOUT_BAD)
    assert seen.saturation == 65535
    Path(name).write_bytes(whole[: int(0.7 * len(whole))])
    with pytest.raises(InputError, match="truncated"):
        read(name)


def test_saturation_from_a_keyword_but_not_from_a_scaled_type(read):
    assert read(save(image(COUNTS))).saturation is None
    assert read(save(image(COUNTS), SATLEVEL=40_000)).saturation == 40_000
    scaled = image(2 * COUNTS + 10)
    scaled.scale("int16", bscale=2, bzero=10)
    seen = read(save(scaled))
    np.testing.assert_array_equal(seen.counts, 2 * COUNTS + 10)
    assert seen.saturation is None


@pytest.mark.parametrize(
    ("kind", "power"), [(StdDevUncertainty, 1), (VarianceUncertainty, 2), (InverseVariance, -2)]
)
def test_ccddata(read, kind, power):
    CCDData(COUNTS, unit="adu", mask=BAD, uncertainty=kind(COUNTS ** (power / 2))).write("o.fits")
    seen = read("o.fits", modulation=ROWS, step_time=1e-3)
    np.testing.assert_array_equal(seen.counts, WITHOUT_BAD)
    np.testing.assert_allclose(seen.counts_error, np.sqrt(COUNTS))


def test_a_pipelines_extensions(read):
    error = image(np.full(COUNTS.shape, 0.05), "ERR", BUNIT="10**3 ct")
    dead = image(np.array([0, 4, 0], np.int16), "DQ")
    seen = read(save(error, dead, image(COUNTS, "SCI", BUNIT="ct")))
    np.testing.assert_allclose(seen.counts_error, 50)
    np.testing.assert_array_equal(np.isnan(seen.counts).all(("exposure", "beam")), [0, 1, 0])
    with pytest.warns(InputWarning, match="extensions FLAT, RAW are ignored"):
        read(save(image(COUNTS), image(np.ones(3), "FLAT"), image(COUNTS, "RAW"), image(ROWS, "T")))
    with pytest.raises(InputError, match="EXTVER 1, 2"):
        read(save(image(COUNTS, "COUNTS"), image(COUNTS, "COUNTS", EXTVER=2)))


def table(name, **columns):
    return fits.BinTableHDU(Table(columns), name=name)


ORDER = RNG.permutation(40)
MODULATIONS = {
    "transposed": lambda: image(ROWS.T, "MODULATION", CTYPE1="STEP", CTYPE2="STOKES"),
    "from V to I": lambda: image(
        ROWS[:, ::-1], "MODULATION", CTYPE1="STOKES", CRPIX1=1, CRVAL1=4, CDELT1=-1
    ),
    "numbered rows": lambda: table(
        "MODULATION", STEP=ORDER, **dict(zip("IQUV", ROWS[ORDER].T, strict=True))
    ),
    "both beams": lambda: table(
        "MODULATION",
        I=np.ones((40, 2)),
        **{c: np.outer(ROWS[:, "IQUV".index(c)], [1, -1]) for c in "QUV"},
    ),
}


@pytest.mark.parametrize("layout", MODULATIONS)
def test_the_modulations_labels(read, layout):
    seen = read(save(image(COUNTS), modulation=MODULATIONS[layout]()))
    np.testing.assert_array_equal(seen.rows[:, 0], ROWS)


def test_the_counts_axes_and_keywords(read):
    beams = {"CTYPE3": "BEAM", "CRPIX3": 1, "CRVAL3": 2, "CDELT3": -1}
    seen = read(save(image(COUNTS.T[::-1], CTYPE2="UTC", **beams), STEPTIME=(1.0, "[ms] per row")))
    np.testing.assert_array_equal(seen.counts.T, COUNTS)
    assert seen.timing.step_time == 1e-3


def test_unnamed_axes_in_another_order_are_refused(read):
    seen = simulate(scheme="cube", trials=20, stokes=(1, 0.02, 0.01, 0.01), beta=(0.1,) * 4)
    counts, modulation = seen["counts"].values, image(seen["modulation"].values, "MODULATION")
    np.testing.assert_array_equal(read(save(image(counts), modulation=modulation)).counts, counts)
    with pytest.raises(InputError, match=r"along NAXIS3 \(100\), and not along NAXIS2 \(20\)"):
        read(save(image(counts.swapaxes(0, 1)), modulation=modulation))


def test_times_in_fits(read):
    kept = np.arange(20) != 7
    times = table("FRAMES", MJD=60000 + 2e-3 * np.arange(20)[kept] / 86400)
    seen = read(save(image(COUNTS[:, kept]), times))
    np.testing.assert_array_equal(seen.counts, np.where(kept[:, None], COUNTS, np.nan))
    half = COUNTS[:, :10]
    for name in (
        lambda: save(image(half, CTYPE2="TIME", CUNIT2="ms", CDELT2=2)),
        lambda: save(image(half), FRAMTIME=2e-3),
    ):
        with pytest.raises(InputError, match="cut short"):
            read(name())
    with pytest.raises(InputError, match=r"EXPTIME .* cut short"):
        read(save(image(half), EXPTIME=1.8e-3))


def netcdf(kind="f4", group="/", modulation_group=None, **attrs):
    """Frame 7 of pixel 1 is never written."""
    with netCDF4.Dataset("o.nc", "w") as file:
        for dim, size in {"x": 3, "exposure": 20, "beam": 2, "step": 40, "component": 4}.items():
            file.createDimension(dim, size)
        file.createVariable("x", "f8", "x")[:] = [5, 6, 7]
        file.createVariable("step_time", "f8")[...] = 1e-3
        home = (modulation_group or group).rstrip("/")
        file.createVariable(f"{home}/modulation", "f8", ("step", "component"))[:] = ROWS
        counts = file.createVariable(f"{group.rstrip('/')}/counts", kind, ("x", "exposure", "beam"))
        counts.setncatts(attrs)
        for pixel, frame in np.argwhere(~BAD[..., 0]):
            counts[pixel, frame] = COUNTS[pixel, frame]
    return "o.nc"


@pytest.mark.parametrize("kind", ["f4", "f8", "i2", "u2", "i4", "u4"])
def test_netcdfs_default_fill_value(read, kind):
    np.testing.assert_array_equal(read(netcdf(kind)).counts, WITHOUT_BAD)
    with xr.open_dataset("o.nc") as direct:
        np.testing.assert_array_equal(check(direct).counts, WITHOUT_BAD)


def test_unwritten_frames_of_16_bits_and_a_valid_range_are_both_left_out(read):
    seen = read(netcdf("u2", valid_min=np.uint16(21_000)))
    np.testing.assert_array_equal(seen.counts, np.where(COUNTS < 21_000, np.nan, WITHOUT_BAD))
    assert seen.saturation == 65535


def test_packed_counts_have_a_valid_range_but_no_ceiling(read):
    packing = {"scale_factor": 0.5, "add_offset": 20_000.0}
    seen = read(netcdf("i2", valid_range=np.array([0, 18_000], "i2"), **packing))
    np.testing.assert_array_equal(seen.counts, np.where(COUNTS > 29_000, np.nan, WITHOUT_BAD))
    assert seen.saturation is None


@pytest.mark.parametrize(("group", "other"), [("/a", None), ("/a/b", "/a"), ("/", "/calibration")])
def test_groups(read, group, other):
    seen = read(netcdf(group=group, modulation_group=other))
    np.testing.assert_array_equal(seen.counts, WITHOUT_BAD)
    assert seen.counts["x"].values.tolist() == [5, 6, 7]


def test_two_groups_of_counts_are_refused(read):
    with netCDF4.Dataset(netcdf(group="/a"), "a") as file:
        file.createVariable("/b/counts", "f4", ("exposure", "beam"))
    with pytest.raises(InputError, match="/a, /b each have counts"):
        read("o.nc")
