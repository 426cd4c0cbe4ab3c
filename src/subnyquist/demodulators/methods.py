"""The one list of methods. Each is loaded by name, so that no job depends on one it never uses."""

from importlib import import_module
from typing import NamedTuple

from subnyquist.core import checks


class Listing(NamedTuple):
    module: str
    """Defines `METHOD`, a subclass of `interface.Method`."""
    label: str
    summary: str


METHODS = {
    "gaussian": Listing(
        "subnyquist.demodulators.gaussian.solver", "Gaussian", "has error bars and nothing to tune"
    ),
    "shared": Listing(
        "subnyquist.demodulators.shared.solver",
        "shared",
        "lets the pixels of an image, slit or spectrum measure their common seeing",
    ),
    "sparse": Listing("subnyquist.demodulators.sparse", "sparse", "is the paper's"),
    "linear": Listing("subnyquist.demodulators.linear", "least squares", "ignores the seeing"),
}
AUTO = "auto"
"""The default. It is a choice among these: shared where pixels were exposed together,
and else Gaussian."""


def method_named(name: str) -> type:
    """The method's class, whose keyword arguments are its options."""
    checks.one_of("method", name, METHODS)
    return import_module(METHODS[name].module).METHOD
