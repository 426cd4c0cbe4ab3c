"""The one or two cameras of a night: their files, and the dark and flat for each burst."""

from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from subnyquist.frames import masters
from subnyquist.frames.calibration import CalibratedCamera, DetectorNoise
from subnyquist.frames.images import read_image
from subnyquist.frames.masters import Cards
from subnyquist.frames.readout import Readout
from subnyquist.frames.series import Series


class Sources(NamedTuple):
    """One camera's files."""

    frames: list[Path]
    dark: list[Path]
    flat: list[Path]
    flat_dark: list[Path]


class Calibrations:
    """One camera's darks and flats. A master that the next burst needs too is not read again."""

    def __init__(self, sources: Sources, readout: Readout, noise: DetectorNoise) -> None:
        self.readout = readout
        self.noise = noise
        self._darks, self._flats, self._flat_darks = map(_headers, sources[1:])
        self._master = lru_cache(3)(partial(masters.read_master, readout))

    def camera(self, frame: Cards, split: Sequence[str]) -> CalibratedCamera:
        """With the dark and the flat that belong to a `frame` with these keywords."""
        belonging_to = partial(masters.belonging_to, split=split, ignored=self.readout.ignored)
        dark = self._master("dark", belonging_to(frame, "dark", self._darks))
        flat = None
        paths = belonging_to(frame, "flat", self._flats)
        if paths:
            its_darks = belonging_to(self._flats[paths[0]], "dark", self._flat_darks)
            flat = self._master("flat", paths, self._master("dark", its_darks))
        return CalibratedCamera(self.noise, self.readout, dark, flat)


def _headers(paths: list[Path]) -> dict[Path, Cards]:
    return {path: read_image(path).cards for path in paths}


def cameras_for(
    series: Series, calibrations: list[Calibrations], split: Sequence[str]
) -> list[CalibratedCamera]:
    """Each camera with the dark and the flat that belong to this series."""
    firsts = next(iter(series.shots.values())).frames
    labels = {key: firsts[0].cards[key] for key in split}  # a second camera need not repeat them
    cameras = []
    for files, first in zip(calibrations, firsts, strict=True):
        camera = files.camera({**labels, **first.cards}, split)
        if camera.dark:
            masters.check_levels(camera.above_zero(first), camera.dark, camera.flat)
        cameras.append(camera)
    flats = masters.normalised([camera.flat for camera in cameras if camera.flat])
    for camera, flat in zip(cameras, flats, strict=False):
        camera.flat = flat
    return cameras
