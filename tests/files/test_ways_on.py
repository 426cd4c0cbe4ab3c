"""A mistake is named for what it is, and the advice that comes with it works."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.io import fits

from subnyquist import InputError, calibrate, demodulate, simulate
from subnyquist.files.tables.mueller import read_mueller
from subnyquist.files.tables.profiles import read_profile

CYCLE = np.insert(np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5, 0, 1, 1)
REPEAT = "--modulation cycle.csv --repeat --step-time 0.01 --exposure-time 0.01 --exposures"


@pytest.fixture
def refusal(cli):
    """The error of a command, run beside a cycle and a table of 100 frames that followed it."""
    pd.DataFrame(CYCLE, columns=list("IQUV")).to_csv("cycle.csv", index=False)
    assert cli("simulate --modulation cycle.csv -o c.csv").status == 0

    def run(line):
        ran = cli(line)
        assert ran.status == 2, ran.out
        return ran.err

    return run


@pytest.mark.parametrize("frames", [16, 24, 40])
def test_frames_along_another_axis_are_refused_whatever_their_number(refusal, frames):
    beams = 1e4 * (1 + np.outer(np.resize(CYCLE[:, 3], frames), [0.05, -0.05]))
    cube = np.random.default_rng(0).poisson(beams[:, None, None], (frames, 8, 32, 2))
    fits.writeto("cube.fits", cube.astype(float))
    assert f"along NAXIS4 ({frames})" in refusal(f"demodulate cube.fits {REPEAT} 32")


@pytest.mark.parametrize("exposures", [25, 99, 200])
def test_a_wrong_number_of_exposures_is_named(refusal, exposures):
    message = refusal(f"demodulate c.csv {REPEAT} {exposures}")
    assert f"100 frames, and {exposures} exposures are expected" in message
    assert "--exposures" in message
    assert "--repeat" not in message


def test_wrong_stamps_are_ignored_by_their_own_heading(cli, refusal):
    table = pd.read_csv("c.csv")
    table.assign(time_s=1000 * table["time_s"]).to_csv("c.csv", index=False)
    assert refusal(f"demodulate c.csv {REPEAT} 100").endswith("give --ignore time_s\n")
    assert cli(f"demodulate c.csv {REPEAT} 100 --ignore time_s").status == 0


def test_a_step_that_is_longer_than_a_frame_is_not_taken_for_a_series_cut_short(refusal):
    assert "Mend the step time" in refusal(
        "demodulate c.csv --modulation c_states.csv --step-time 1"
    )


def test_a_modulation_with_no_v_is_told_to_drop_that_column(refusal):
    pd.read_csv("cycle.csv").assign(V=0).to_csv("cycle.csv", index=False)
    assert "leave out its column V" in refusal(f"demodulate c.csv {REPEAT} 100")


@pytest.mark.parametrize(
    ("option", "cause"),
    [("--saturation 0.1", "reach the level of saturation, 0.1"), ("--bin 2", "only one pixel")],
)
def test_an_option_that_leaves_nothing_to_solve_is_named(refusal, option, cause):
    assert cause in refusal(f"demodulate c.csv {REPEAT} 100 {option}")


def test_a_folder_is_sent_to_stack(refusal):
    Path("night").mkdir()
    assert "subnyquist stack" in refusal("demodulate night")


def test_a_short_table_in_utf_8_keeps_its_one_minus_sign(tmp_path):
    rows = ["1.0,0.03,0.0,0.0", "0.03,1.0,0.0,0.0", "0.0,0.0,0.99,0.1", "0.0,0.0,−0.1,0.99"]
    (tmp_path / "m.csv").write_text("\n".join(["I,Q,U,V", *rows, ""]), encoding="utf-8")
    assert read_mueller(tmp_path / "m.csv")[3, 2] == -0.1


def test_a_step_time_keeps_the_unit_that_astropy_gave_it():
    seen = simulate(scheme="four_state").drop_vars("exposure_time").assign(step_time=1 * units.ms)
    assert demodulate(seen, "linear").attrs["step_time"] == 1e-3


def test_a_calibration_that_does_not_fit_names_its_worst_setting():
    light = np.insert(np.vstack([np.eye(3), -np.eye(3)] * 2), 0, 1, axis=1)
    table = pd.DataFrame(light.repeat(4, axis=0), columns=list("IQUV"))
    table["state"] = [0, 1, 2, 3] * 12
    counts = 1e4 * (light @ CYCLE.T)
    counts[4, 2] *= 10
    counts[9] *= 3  # a longer exposure, which is no fault
    with pytest.raises(InputError, match="setting at line 18 stands out most"):
        calibrate(table.assign(beam1=counts.ravel(), quality=[1] + [0] * 47))


@pytest.mark.parametrize("retardance", [0.25, np.pi / 2])
def test_a_retardance_in_waves_or_radians_is_refused(retardance):
    table = pd.DataFrame({"state": [0], "beam1": [1], "polarizer_deg": [0], "retarder_deg": [0]})
    with pytest.raises(InputError, match="is not in degrees"):
        calibrate(table, retardance_deg=retardance)


def profile_under(header, tmp_path):
    (tmp_path / "line.csv").write_text(f"{header}\n-100,1,0.1,0,0\n100,1,0.1,0,0\n", "utf-8")
    return read_profile(tmp_path / "line.csv")


@pytest.mark.parametrize(
    ("unit", "angstroms"), [("mÅ", 0.1), ("vacuum nm", 1000), ("in air", 100), ("Angstroem", 100)]
)
def test_a_profile_is_read_in_the_unit_that_it_states(tmp_path, unit, angstroms):
    wavelength, _ = profile_under(f"wavelength ({unit}),I,Q (Ic),U,V", tmp_path)
    assert wavelength.tolist() == [-angstroms, angstroms]


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("wavelength,I,Q %,U,V", "Q has a scale of its own"),
        ("wavelength,I,Q,U,V (percent)", "V has a scale of its own"),
        ("wavelength (km/s),I,Q,U,V", "give it in Å or nm"),
    ],
)
def test_a_profile_in_a_unit_that_cannot_be_converted_is_refused(tmp_path, header, cause):
    with pytest.raises(InputError, match=cause):
        profile_under(header, tmp_path)
