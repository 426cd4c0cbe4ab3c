"""Methods as the experiments use them."""

from dataclasses import fields
from typing import Any

from subnyquist.demodulators.interface import Method
from subnyquist.demodulators.methods import method_named
from subnyquist.physics.seeing import Source, spectrum_of


def method_for(name: str, source: Source | None = None, **options: Any) -> Method:
    """The method with its defaults. One that can use the spectrum of a user's seeing is told it."""
    kind = method_named(name)
    if source is not None and "seeing" in {field.name for field in fields(kind)}:
        options["seeing"] = spectrum_of(source)
    return kind(keep_seeing=False, **options)
