"""Write each kind of output, and hand it to the checker of its standard.

FITS files go to NASA's `fitsverify`, which must be installed. NetCDF files go to the IOOS
compliance checker, which is installed here into an environment of its own.
"""

import io
import json
import shlex
import shutil
import subprocess
import sys
import venv
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

from astropy.io import fits

from subnyquist.cli.main import main as subnyquist

CHECKER = "compliance-checker==6.1.0"
NOT_A_CALENDAR_TIME = "Coordinate variable 'time' should have standard_name='time', found: 'None'"
"""The checker takes any `time` for a calendar time. That of windows is the seconds elapsed."""
SCENE = "--scene sunspot --region 60:76,80:96 --wavelength-index 0 --scheme four_state"
STACK = "stack night --beam1 :,:16 --beam2 :,24: --modulation night/cycle.csv --state-key STATE"
STACK += " --dark night/dark.fits --gain 1"
EITHER_FORMAT = (
    "simulate -o pixel.{}",
    f"simulate {SCENE} --duration 0.16 -o scene.{{}}",
    f"{STACK} --ignore WAVELNTH -o stacked.{{}}",
    "demodulate pixel.nc --polarization -o pixel_result.{}",
    "demodulate pixel.nc --method sparse -o sparse_result.{}",
    "demodulate stacked.fits --polarization --bin 2 -o maps.{}",
    "demodulate stacked.nc --window 0.08 -o windows.{}",
    "demodulate scan.nc -o cube.{}",
)


def run(line: str) -> None:
    with redirect_stdout(io.StringIO()):
        status = subnyquist(shlex.split(line))
    if status:
        sys.exit(f"subnyquist {line} failed")


def write_outputs() -> None:
    """Into the current folder. The frames get solar coordinates and two wavelengths."""
    run(f"simulate {SCENE} --duration 0.16 --frames night")
    for number, path in enumerate(sorted(Path("night").glob("frame_*"))):
        with fits.open(path, "update") as hdus:
            header = hdus[0].header
            header.update(WAVELNTH=6173.3 + 0.1 * (number // 8), WAVEUNIT="Angstrom")
            header.update(CTYPE1="HPLN-TAN", CUNIT1="arcsec", CDELT1=0.1, CRVAL1=300)
            header.update(CTYPE2="HPLT-TAN", CUNIT2="arcsec", CDELT2=0.1, CRVAL2=-200)
    run(f"{STACK} --split WAVELNTH -o scan.nc")
    for line in EITHER_FORMAT:
        run(line.format("nc"))
        run(line.format("fits"))


def fits_faults(path: Path) -> list[str]:
    ran = subprocess.run(["fitsverify", path], capture_output=True, text=True)
    return [ran.stdout + ran.stderr] if ran.returncode else []


def netcdf_faults(path: Path) -> list[str]:
    """What the CF conventions require or recommend, and the file lacks."""
    options = ["--test", "cf:1.11", "--format", "json", "--output", "report.json"]
    Path("report.json").unlink(missing_ok=True)
    subprocess.run(["checker/bin/compliance-checker", *options, path], capture_output=True)
    report = json.loads(Path("report.json").read_text())["cf:1.11"]
    checks = report["high_priorities"] + report["medium_priorities"]
    messages = [message for check in checks for message in check["msgs"]]
    return [message for message in messages if message != NOT_A_CALENDAR_TIME]


def main() -> None:
    if not shutil.which("fitsverify"):
        sys.exit("error: install fitsverify, which Debian and conda-forge have")
    with TemporaryDirectory() as folder, chdir(folder):
        venv.create("checker", with_pip=True)
        subprocess.run(["checker/bin/pip", "install", "--quiet", CHECKER], check=True)
        write_outputs()
        found = {path: fits_faults(path) for path in Path().glob("*.fits")}
        found |= {path: netcdf_faults(path) for path in Path().glob("*.nc")}
    faults = [f"{path}: {fault}" for path in sorted(found) for fault in found[path]]
    if faults:
        sys.exit("\n".join(faults))
    print(f"All {len(found)} files meet their standards.")


if __name__ == "__main__":
    main()
