"""The one or two cameras of a night: their files, and the dark and flat for each burst."""

from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from subnyquist.frames import masters
from subnyquist.frames.calibration import CalibratedCamera, DetectorNoise
from subnyquist.frames.images import open_image
from subnyquist.frames.masters import Cards, Master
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

    def __init__(self, sources: Sources, readout: Readout, split: Sequence[str]) -> None:
        self.readout = readout
        self._darks, self._flats, self._flat_darks = map(_headers, sources[1:])
        self._belonging_to = partial(masters.belonging_to, split=split, readout=readout)
        self._master = lru_cache(3)(partial(masters.read_master, readout))

    def dark(self, frame: Cards) -> Master | None:
        return self._master("dark", self._belonging_to(frame, "dark", self._darks))

    def flat(self, frame: Cards) -> Master | None:
        paths = self._belonging_to(frame, "flat", self._flats)
        if not paths:
            return None
        darks = self._belonging_to(self._flats[paths[0]], "dark", self._flat_darks)
        return self._master("flat", paths, self._master("dark", darks))


def _headers(paths: list[Path]) -> dict[Path, Cards]:
    headers: dict[Path, Cards] = {}
    for path in paths:
        with open_image(path) as image:
            headers[path] = image.cards
    return headers


def cameras_for(
    series: Series, calibrations: list[Calibrations], noise: DetectorNoise, split: Sequence[str]
) -> list[CalibratedCamera]:
    """Each camera with the dark and the flat that belong to this series."""
    firsts = next(iter(series.shots.values())).frames
    labels = {key: firsts[0].cards[key] for key in split}  # a second camera need not repeat them
    darks, flats = [], []
    for camera_files, first in zip(calibrations, firsts, strict=True):
        darks.append(camera_files.dark({**labels, **first.cards}))
        flats.append(camera_files.flat({**labels, **first.cards}))
    if all(flats):
        flats = [*masters.normalised(list(filter(None, flats)))]
    cameras = []
    for camera_files, first, dark, flat in zip(calibrations, firsts, darks, flats, strict=True):
        camera = CalibratedCamera(noise, camera_files.readout, dark, flat)
        cameras.append(camera)
        if dark:
            masters.check_levels(camera.above_zero(first), dark, flat)
    return cameras
