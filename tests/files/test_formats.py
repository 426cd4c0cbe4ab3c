import csv
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS

from subnyquist import InputError, demodulate, read_observation, simulate
from subnyquist.files import observations

OPTIONS = {"scheme": "cube", "noise": "photon"}
FLAGS = "--scheme cube --noise photon"


@pytest.mark.parametrize(
    "source", ["o.nc", "o.fits", "o.csv --modulation o_states.csv --step-time 1e-3"]
)
def test_every_format_in_and_out_gives_the_librarys_result(cli, source):
    expected = demodulate(simulate(**OPTIONS))
    assert cli(f"simulate {FLAGS} -o {source.split()[0]}").status == 0
    for kind in ("nc", "csv", "fits"):
        assert cli(f"demodulate {source} -o s.{kind}").status == 0
    table = pd.read_csv("s.csv")
    assert list(table)[:3] == ["component", "stokes", "stokes_error"]
    for name in ("stokes", "stokes_error"):
        for found in (xr.load_dataset("s.nc")[name], table[name], fits.getdata("s.fits", name)):
            np.testing.assert_allclose(found, expected[name], rtol=1e-9)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_fits_cube_from_other_software(cli, monkeypatch, lazy):
    monkeypatch.setattr(observations, "LOADED_BYTES", 0 if lazy else 10**9)
    seen = simulate(scheme="cube", trials=6, stokes=(2e4, 20, 100, 20)).drop_vars("counts_error")
    seen["counts"] = seen["counts"].round().clip(1)
    image = fits.PrimaryHDU(seen["counts"].values.reshape(3, 1, 2, 100, 2).astype(np.uint16))
    image.header.update(
        CTYPE5="WAVE", CUNIT5="nm", CRPIX5=2, CRVAL5=1083.0, CDELT5=0.01, BUNIT="adu"
    )
    image.writeto("cube.fits")
    seen["modulation"].to_pandas().to_csv("states.csv")
    assert (
        cli("demodulate cube.fits --modulation states.csv --step-time 1e-3 -o s.fits").status == 0
    )
    with fits.open("s.fits") as result:
        result.verify("exception")
        header = result[0].header
        np.testing.assert_allclose(result[0].data.reshape(6, 4), demodulate(seen)["stokes"], 1e-6)
        assert (header["CTYPE1"], header["BUNIT"], header["SNQFORM"]) == ("STOKES", "adu", 1)
        assert "I - V" in " ".join(header["COMMENT"])
        assert result["FLAG"].shape == result["STOKES_ERROR"].shape[:-1] == (3, 1, 2)
        world = WCS(header).wcs_pix2world([[3, 0, 0, 0]], 0)[0]
    np.testing.assert_allclose(world[[0, 3]], [4, 1082.99e-9])


@pytest.mark.parametrize("name", ["o.nc", "o.fits", "classic.nc"])
@pytest.mark.parametrize("kept", [0, 0.001, 0.3, 0.5, 0.9])
def test_a_truncated_file_is_refused(cli, name, kept):
    if name == "classic.nc":
        simulate(**OPTIONS).to_netcdf(name, format="NETCDF3_CLASSIC")
    else:
        cli(f"simulate {FLAGS} -o {name}")
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(InputError, match=f"{name}: .*{'truncated' if kept else 'empty'}"):
        read_observation(name)


def test_a_later_format_version_is_refused(tmp_path, observation):
    observation.assign_attrs(subnyquist_format=2).to_netcdf(tmp_path / "o.nc")
    with pytest.raises(InputError, match="upgrade"):
        read_observation(tmp_path / "o.nc")


def test_one_cycle_is_repeated_and_a_dropped_frame_still_shows(cli):
    seen = simulate(scheme="four_state")
    counts, cycle = seen["counts"].values, seen["modulation"][:40]
    cycle.to_pandas().to_csv("cycle.csv", index=False)
    command = "demodulate c.csv --modulation cycle.csv --step-time 1e-3 --repeat -o s.nc"
    np.savetxt("c.csv", counts, header="beam1 beam2")
    assert "--exposures" in cli(command).err
    command += " --exposure-time 1e-2 --exposures 100"
    assert cli(command).status == 0
    expected = demodulate(seen.drop_vars("counts_error"))["stokes"]
    np.testing.assert_allclose(xr.load_dataset("s.nc")["stokes"], expected, rtol=1e-9)
    np.savetxt("c.csv", counts[4:], header="beam1 beam2")
    assert "96 frames, and 100 exposures are expected" in cli(command).err


@pytest.mark.parametrize("scheme", ["flc_naive", "lcvr_naive", "iqu", "two_state_fast"])
def test_a_controllers_settings_give_the_rows_that_were_simulated(cli, scheme):
    cli(f"simulate -o o.nc --scheme {scheme} --settings s.csv")
    pd.read_csv("s.csv").filter(like="_deg").to_csv("angles.csv")
    replayed = read_observation("o.nc", modulation="angles.csv")["modulation"]
    np.testing.assert_allclose(replayed, read_observation("o.nc")["modulation"], atol=1e-12)


def test_users_labels_stay_text(cli):
    seen = simulate(scheme="cube", trials=2).assign_coords(trial=["=1+1", "µ, 'b'"])
    seen["counts"].attrs["units"] = r"$\µ_$"
    seen.to_netcdf("o.nc")
    assert cli("demodulate o.nc -o s.csv --plot s.png").status == 0
    with Path("s.csv").open(encoding="utf-8") as file:
        assert {row["trial"] for row in csv.DictReader(file)} == {"'=1+1", "µ, 'b'"}
    assert cli("demodulate o.nc -o s.fits").status == 0
    assert fits.getdata("s.fits", "COORD_TRIAL")["trial"].tolist() == ["=1+1", r"\xb5, 'b'"]


@pytest.mark.parametrize("beam", [0, [0]])
def test_a_single_beam_is_refused_with_the_reason(cli, observation, beam):
    single = observation.isel(beam=beam)
    with pytest.raises(InputError, match=r"single beam .* tells polarization from seeing"):
        demodulate(single)
    single.to_netcdf("o.nc")
    fits.writeto("o.fits", single["counts"].values)
    pd.DataFrame(single["counts"].values, columns=["beam1" if beam else "flux"]).to_csv("o.csv")
    observation["modulation"].to_pandas().to_csv("m.csv")
    for name in ("o.nc", "o.fits", "o.csv"):
        run = cli(f"demodulate {name} --modulation m.csv --step-time 1e-3")
        assert run.status == 2
        assert f"{name}: " in run.err
        assert "A single beam cannot be demodulated" in run.err


def test_a_dataset_with_one_cycle_is_told_how_to_repeat_it():
    seen = simulate(scheme="four_state", step_time=1e-2)
    cycle = seen.isel(step=slice(4))
    with pytest.raises(InputError, match=r"isel\(step=numpy.arange\(100\) % 4\)"):
        demodulate(cycle)
    repeated = cycle.isel(step=np.arange(100) % 4)
    xr.testing.assert_allclose(demodulate(repeated, "linear"), demodulate(seen, "linear"))


def test_netcdf_files_are_described_as_cf_asks(cli, observation):
    place = {"x": ("x", [0.5, 1.5], {"units": "deg"})}
    counts = observation["counts"].expand_dims(x=2)
    observation.assign(counts=counts).assign_coords(place).to_netcdf("o.nc")
    assert cli("demodulate o.nc --method linear --window 0.5 --polarization -o r.nc").status == 0
    with netCDF4.Dataset("r.nc") as file:
        assert file.Conventions.startswith("CF-")
        assert file["x"].units == file["angle"].units == "degree"
        assert "_FillValue" not in file["time"].ncattrs() + file["x"].ncattrs()
        assert all(variable.long_name for variable in file.variables.values())


def test_the_signs_are_the_mueller_matrixs_once_it_is_taken_out(cli, observation):
    observation.to_netcdf("o.nc")
    np.savetxt("m.csv", np.diag([1, -1, 1, -1]))
    for option, words in (("", "analyser"), ("--mueller m.csv", "Mueller matrix")):
        for name in ("r.nc", "r.fits"):
            assert cli(f"demodulate o.nc --method linear {option} -o {name}").status == 0
        assert words in xr.load_dataset("r.nc").attrs["sign_convention"]
        assert words in " ".join(fits.getheader("r.fits")["COMMENT"])


@pytest.mark.parametrize(("name", "kind"), [("o.nc", "NetCDF"), ("o.fits", "FITS")])
def test_a_file_of_another_kind_is_not_called_damaged(cli, name, kind):
    Path(name).write_text("<html>404</html>")
    assert (
        cli(f"demodulate {name}").err
        == f"error: {name}: it is not a {kind} file, whatever its name says\n"
    )
