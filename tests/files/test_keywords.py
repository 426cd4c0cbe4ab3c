"""Times, levels and checksums, as headers state them."""

import numpy as np
import pandas as pd
import psutil
import pytest
from astropy.io import fits

from subnyquist.core.errors import InputWarning
from subnyquist.files.fits import keywords
from subnyquist.files.fits.extensions import Source

START = pd.Timestamp("1996-05-01T21:30:00.25")
MJD = 50204 + (21.5 * 3600 + 0.25) / 86400


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE-OBS": "1996-05-01T21:30:00.25"},
        {"DATE-OBS": "1996-05-01 23:30:00,25+02:00"},
        {"DATE-OBS": "1996-05-01T21:29:60.25 UTC"},
        {"DATE_OBS": "1996.05.01_21:30:00.25_TAI"},
        {"DATE-OBS": "1996-05-01", "TIME-OBS": "21:30:00.25"},
        {"DATE-OBS": "1996-05-01", "MJD-OBS": MJD},
        {"DATE-OBS": "01/05/96", "UT": "21:30:00.25"},
        {"DATE-OBS": "1996-05-01T21:35:00", "DATE-BEG": "1996-05-01T21:30:00.25"},
        {"MJD-OBS": str(MJD)},
    ],
)
def test_the_start_as_headers_write_it(cards):
    assert abs(keywords.start_of(fits.Header(cards)) - START) < pd.Timedelta("2us")


@pytest.mark.parametrize("date", ["1996-05-01", "21:30:00", "today", "05/01/1996 21:30:00", 7])
def test_no_start_is_guessed(date):
    assert keywords.start_of(fits.Header({"DATE-OBS": date})) is None


@pytest.mark.parametrize("cards", [{"DATE-OBS": "1996-04-30T24:00:01"}, {"UT": "24:00:01"}])
def test_hour_24_begins_the_next_day(cards):
    start = keywords.start_of(fits.Header({"DATE-OBS": "1996-04-30"} | cards))
    assert start == pd.Timestamp("1996-05-01T00:00:01")
    assert keywords.start_of(fits.Header({"DATE-OBS": "1996-04-30T25:00:01"})) is None


def test_a_heliocentric_date_orders_frames_but_does_not_date_them():
    header = fits.Header({"JD": MJD + 2400000.5, "HJD": MJD + 2400000.5})
    assert [keywords.moment_of(header, key).dated for key in ("JD", "HJD")] == [True, False]


@pytest.mark.parametrize("key", ["SATURATE", "SATURLEV", "SATURATN"])
def test_saturation(key):
    assert keywords.saturation(fits.Header({"BITPIX": -32, key: "64000"})) == 64000
    assert keywords.saturation(fits.Header({"BITPIX": 16, key: 64000})) == 32767
    with pytest.warns(InputWarning, match="no level"):
        assert keywords.saturation(fits.Header({"BITPIX": 16, key: True})) is None


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_a_changed_byte_fails_the_checksum(tmp_path, kind):
    path, pixels = tmp_path / "f.fits", np.random.default_rng(0).integers(0, 65535, (31, 33))
    hdus = fits.HDUList([fits.PrimaryHDU(), kind(pixels.astype(np.uint16))])
    hdus.writeto(path, checksum=True)
    assert not Source(path).fails_checksum(1)
    stored = bytearray(path.read_bytes())
    stored[2 * 2880 + 500] ^= 1
    path.write_bytes(stored)
    assert Source(path).fails_checksum(1)


def test_an_unpacked_copy_is_closed_at_once_and_removed_with_its_source(tmp_path):
    fits.writeto(tmp_path / "f.fits.gz", np.ones((3, 3)))
    source = Source(tmp_path / "f.fits.gz")
    copy = source.path
    assert str(copy) not in [file.path for file in psutil.Process().open_files()]
    assert fits.getdata(copy, memmap=False).sum() == 9
    del source
    assert not copy.exists()
