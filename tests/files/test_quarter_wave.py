"""A turning quarter-wave plate, against the textbook's formula."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import subnyquist
from subnyquist.core.errors import InputError


def star(path, **others):
    angles = 22.5 * np.arange(16)
    cos, sin = np.cos(np.radians(2 * angles)), np.sin(np.radians(2 * angles))
    signal = 0.05 * cos**2 - 0.03 * cos * sin - 0.01 * sin
    beams = np.random.default_rng(0).poisson(1e8 * (1 + np.array([signal, -signal])))
    columns = {"time": 30.0 * np.arange(16), "quarter_wave_deg": angles}
    columns |= {"flux_o": beams[0], "flux_e": beams[1]}
    pd.DataFrame(columns | others).to_csv(path / "star.csv", index=False)
    return path / "star.csv"


def test_it_gives_all_four_stokes_parameters(tmp_path):
    stokes = subnyquist.demodulate(subnyquist.read_observation(star(tmp_path)))["stokes"].values
    np.testing.assert_allclose(stokes[1:] / stokes[0], [0.05, -0.03, 0.01], atol=3e-4)


def test_a_misspelt_second_plate_is_not_overlooked(tmp_path):
    with pytest.raises(InputError, match="hlaf_wave_deg may be a second plate"):
        subnyquist.read_observation(star(tmp_path, hlaf_wave_deg=np.arange(16)))


@pytest.mark.parametrize(("key", "plate"), [("QWPANGLE", None), ("ANGLE", "quarter_wave")])
def test_its_angle_may_come_from_the_frames_headers(tmp_path, key, plate):
    angles = 22.5 * np.arange(8)
    for number, angle in enumerate(angles):
        header = fits.Header({key: angle, "DATE-OBS": f"2024-05-01T12:00:0{number}"})
        fits.writeto(tmp_path / f"{number}.fits", np.array([[9.0 + number, 7.0]]), header)
    options = {"angle_key": key, "angle_unit": "deg", "plate": plate, "sweep": 20}
    rows = subnyquist.stack(tmp_path, beam1=":,:1", beam2=":,1:", **options)["modulation"]
    twice = np.radians(2 * (angles[:, None] + np.linspace(0.005, 19.995, 2000)))
    expected = [np.cos(twice) ** 2, np.cos(twice) * np.sin(twice), -np.sin(twice)]
    np.testing.assert_allclose(rows[:, 1:], np.mean(expected, axis=-1).T, atol=1e-7)
