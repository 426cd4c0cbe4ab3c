"""Which of the config's keys and files a scheme depends on, so that no other reruns it."""

import hashlib
from collections.abc import Mapping
from pathlib import PurePath

from subnyquist.experiments.common.experiment import UserFile
from subnyquist.physics.schemes import Sampled, scheme_named


def is_table(scheme: str) -> bool:
    """A scheme is a user's table if it has a file's extension."""
    return bool(PurePath(scheme).suffix)


def file_name(scheme: str) -> str:
    """Of its sequences, under `data/modulation/`."""
    return (
        f"table_{hashlib.sha256(scheme.encode()).hexdigest()[:8]}" if is_table(scheme) else scheme
    )


def scheme_table(scheme: str) -> UserFile | None:
    return UserFile("monte_carlo.schemes", "modulation", scheme) if is_table(scheme) else None


def chain_of(scheme: str, modulation: Mapping[str, int]) -> dict[str, int]:
    used = () if is_table(scheme) else scheme_named(scheme).chain_settings
    return {key: modulation[key] for key in used}


def timing_of(scheme: str, timing: Mapping[str, float]) -> dict[str, float]:
    """States that are drawn for every step take no notice of the exposures."""
    chosen = None if is_table(scheme) else scheme_named(scheme)
    unused = "exposure_time" if isinstance(chosen, Sampled) and not chosen.held else None
    return {key: value for key, value in timing.items() if key != unused}
