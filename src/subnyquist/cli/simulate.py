"""Simulate an observation; the defaults are the paper's."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from subnyquist.core.errors import InputError
from subnyquist.files.outputs import check_outputs
from subnyquist.options import File, Output, Overwriting, SimulateOptions

EXAMPLES = """examples:
  subnyquist simulate -o observation.nc --snr 1e4 --trials 100 --seed 1
  subnyquist simulate -o observation.fits --scheme four_state --axes 2 --no-periodic
  subnyquist simulate -o counts.csv --settings states.csv
  subnyquist simulate -o observation.nc --modulation mine.csv --seeing tip_tilt.csv
  subnyquist simulate -o cube.nc --scene sunspot --region penumbra --scheme four_state --snr 1e4
  subnyquist simulate -o slit.nc --scene maps.nc --slit --motion 0.3
  subnyquist simulate -o air.nc --scene sunspot --r0 0.1 --aperture 1 --ao-modes 36
  subnyquist simulate --frames night --scene sunspot --region penumbra --wavelength-index 0"""


@dataclass(frozen=True, kw_only=True)
class Destinations(Overwriting):
    output: Output | None = None
    """A .nc, .csv or .fits file."""
    settings: File | None = None
    """Also write each step's settings, for a controller to play, and its matrix row. For counts in
    NAME.csv, they go to NAME_states.csv unless told."""
    frames: File | None = None
    """A folder for a FITS file of each of a scene's frames, as a camera would write them."""
    cameras: Literal[1, 2] | None = None
    """With --frames, 2 gives each beam a camera and a folder of its own."""


def command(
    *,
    to: Destinations = Destinations(),
    options: SimulateOptions = SimulateOptions(),
) -> None:
    from subnyquist.api.simulation import simulate
    from subnyquist.files.atomic import replacing
    from subnyquist.files.formats import format_of
    from subnyquist.files.results import write_as
    from subnyquist.files.tables.writing import write_settings
    from subnyquist.observation.labels import labelled
    from subnyquist.observation.plausibility import I_COLUMN
    from subnyquist.physics.modulator import both_beams

    output = to.output
    settings = _check_outputs(to, options)
    keywords: dict[str, Any] = vars(options) | {"progress": True}
    if len(options.wavelength_index or ()) == 1:
        [keywords["wavelength_index"]] = keywords["wavelength_index"]
    if to.frames:
        keywords["noise"] = options.noise or "photon"
    if options.scene:  # which may be a name, and not a path
        keywords["scene"] = str(options.scene)
    observation = simulate(**keywords)
    if I_COLUMN in observation["modulation"].attrs:  # a table has no attributes to say it in
        observation["modulation"] = labelled(both_beams(observation["modulation"].values))
    with ExitStack() as files:
        if output:
            write_as(format_of(output), observation, files.enter_context(replacing(output)))
        if settings:
            write_settings(observation, files.enter_context(replacing(settings)))
        if to.frames:
            from subnyquist.frames.synthetic import write_frames  # astropy is slow to import

            command = write_frames(observation, to.frames, to.cameras or 1)

    sizes = observation.sizes
    trials = f"{options.trials} trials of " if options.trials else ""
    print(f"{output or to.frames}: {trials}{sizes['exposure']} exposures")
    if options.scene:
        shape = ", ".join(f"{dim} {sizes[dim]}" for dim in ("y", "x", "wavelength") if dim in sizes)
        print(f"  {shape}; image motion {observation.attrs['motion']:.3g} arcsec rms on each axis")
    if settings:
        print(f"{settings}: {sizes['step']} steps of {options.step_time:g} s")
    if to.frames:
        print(f"To make an observation of the frames in {to.frames}:\n  {command}")


def _check_outputs(to: Destinations, options: SimulateOptions) -> Path | None:
    """Refuse what cannot be written, before the work. Returns the path for the settings."""
    from subnyquist.files.formats import format_of

    output = to.output
    settings = to.settings
    frames = to.frames
    if not output and not frames:
        raise InputError("give -o/--output, or --frames")
    if output and format_of(output) == "csv":
        if options.trials not in (None, 1):
            raise InputError(
                f"{output}: a table holds one observation; --trials needs .nc or .fits"
            )
        if options.scene:
            raise InputError(f"{output}: a table holds one pixel; --scene needs .nc or .fits")
        settings = settings or output.with_stem(f"{output.stem}_states")
    if settings and format_of(settings) != "csv":
        raise InputError(f"{settings}: --settings writes a table; name it .csv")
    if options.scheme and options.modulation:
        raise InputError("give either --scheme or --modulation, not both")
    if to.cameras and not frames:
        raise InputError("--cameras needs --frames")
    if frames and not options.scene:
        raise InputError("--frames needs a --scene, such as sunspot")
    for other in filter(None, (output, settings)):
        if frames and other.resolve().is_relative_to(frames.resolve()):
            raise InputError(f"{other}: write it outside {frames}, which holds only the frames")
    inputs = [options.modulation, options.seeing, options.scene]
    check_outputs([output, settings], "simulation", inputs, to.overwrite)
    return settings
