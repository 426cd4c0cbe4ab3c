"""`plot`: a result as a figure."""

from pathlib import Path

import xarray as xr
from matplotlib import rcParams
from matplotlib.figure import Figure

from subnyquist.api.demodulation import request_for
from subnyquist.api.polarimetry import stokes_of
from subnyquist.core.errors import InputError
from subnyquist.demodulators.methods import AUTO
from subnyquist.execution.fitted import fitted_channels
from subnyquist.execution.request import Request
from subnyquist.figures import cube, fit, style
from subnyquist.options import DemodulateOptions


def plot(result: xr.Dataset, observation: xr.Dataset | None = None) -> Figure:
    """What `--plot` draws: the maps, the spectrum or the windows. Save it with `savefig`.

    Args:
        result: from `demodulate`. If it also holds the variables of `polarization`, as after
            `result.assign(polarization(result))`, these are drawn in place of Q, U and V.
        observation: for a result of one pixel, the counts that it came from. They are then drawn
            with the fit, in place of its values.

    Raises:
        InputError: `result` is not what `demodulate` returns, or not that of `observation`.
    """
    stokes_of(result)
    if "usable" not in result:
        raise InputError("the variable usable is missing; pass what subnyquist.demodulate returns")
    if not result["usable"].size:
        raise InputError("the result has no pixels")
    request = None
    if observation is not None and _is_one_pixel(result):
        method = result.attrs.get("method", AUTO)
        request = request_for(observation, method, DemodulateOptions(bin=result.attrs.get("bin")))
    with style.styled():
        figure = _draw(result, request)
        for axes in figure.axes:  # ticks are made later, and would take that time's style
            axes.tick_params(labelsize=rcParams["font.size"])
    return figure


def save(result: xr.Dataset, request: Request, path: Path) -> None:
    """For the command, which has the `request` at hand."""
    with style.styled():
        style.save(_draw(result, request), path)


def _draw(result: xr.Dataset, request: Request | None) -> Figure:
    if request is not None and _is_one_pixel(result):
        return fit.draw(fitted_channels(request, result))
    return cube.draw(result)


def _is_one_pixel(result: xr.Dataset) -> bool:
    return result["usable"].size == 1 and "window" not in result.attrs
