"""Turn the FITS frames of one camera, or of two, into an observation."""

from pathlib import Path
from typing import Any

from subnyquist.core.errors import InputError
from subnyquist.options import StackOptions

EXAMPLES = """examples:
  subnyquist stack night/*.fits --beam1 0:40,0:100 --beam2 0:40,110:210 \\
      --dark darks --flat flat.fits --gain 2 --read-noise 3 \\
      --angle-key HWPANGLE --angle-unit deg -o observation.nc
  subnyquist stack camera1 --second camera2 --beam1 :,: --beam2 :,::-1 \\
      --modulation cycle.csv --state-key STATE -o observation.nc
  subnyquist stack camera1 --second camera2 --beam1 :,: --beam2 :,: \\
      --modulation cycle.csv --state-key STATE --split WAVELNTH -o scan.nc
  subnyquist stack cube.fits --beam1 0:40,0:100 --beam2 0:40,110:210 \\
      --modulation cycle.csv --frame-time 0.1 -o observation.nc"""


def command(*frames: Path, options: StackOptions) -> None:
    """
    Args:
        frames: FITS frames or cubes, folders of them, or patterns.
    """
    from subnyquist.api.stacking import stack

    if not options.output:
        raise InputError("give -o/--output, a .nc or .fits file for the observation")
    keywords: dict[str, Any] = vars(options) | {"progress": True}
    # In `--dark dark.fits night`, the flag has taken the frames.
    for name in ("dark", "flat", "flat_dark"):
        if not frames and keywords[name]:
            count = _calibrations_among(keywords[name])
            keywords[name], frames = keywords[name][:count], keywords[name][count:]
    made = stack(frames, **keywords)
    for observation in [made] if "summary" in made.attrs else made.values():
        print(observation.attrs["summary"])


def _calibrations_among(paths: list[Path]) -> int:
    """How many of `paths` are darks or flats, if the frames come after them with no option.

    All the files before a folder or a pattern are. If there are only files, the first is; but
    several from one folder and then others could be divided in two ways, and are refused.
    """
    for count, other in enumerate(paths[1:], 1):
        if not other.is_file():
            return count
    if paths[1:] and paths[0].parent == paths[1].parent != paths[-1].parent:
        raise InputError(
            f"{paths[1]}: it may be a frame or a calibration; name the frames before the options"
        )
    return 1
