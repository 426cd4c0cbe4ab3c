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
    if not frames:  # in `--dark dark.fits night`, the flag has taken them for darks
        raise InputError("name the frames first, before the options: files, folders or patterns")
    keywords: dict[str, Any] = vars(options) | {"progress": True}
    made = stack(frames, **keywords)
    for observation in [made] if "summary" in made.attrs else made.values():
        print(observation.attrs["summary"])
