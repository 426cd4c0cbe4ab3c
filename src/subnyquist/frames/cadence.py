"""The placing of frames, which `observation.cadence` does."""

from subnyquist.observation.cadence import Slots, place

__all__ = ["Slots", "place"]
