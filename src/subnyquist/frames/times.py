"""When a frame was taken, which `files.fits.keywords` reads."""

from subnyquist.files.fits import keywords
from subnyquist.files.fits.keywords import Moment
from subnyquist.frames.images import Image

__all__ = ["Moment", "moment_of"]


def moment_of(image: Image, key: str, unit: float | None = None) -> Moment:
    return keywords.moment_of(image.header, key, unit)
