"""A result held against the truth. Every experiment, comparison and forecast is scored here."""

import math

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats


def against_truth(result: xr.Dataset, truth: Floats, intensity: float) -> xr.Dataset:
    """The errors of every pixel of a method's `result`, flagged or not, in units of `intensity`.

    `truth` is (..., component). The variables that are returned:

        residual    the result minus the truth
        error_bar   the method's own 1σ error; NaN if it gives none
        covered     1 if the error bar reaches the truth, 0 if not, and NaN if either is NaN
    """
    residual = (result["stokes"] - truth) / intensity
    error_bar = result.get("stokes_error", np.nan * residual) / intensity
    covered = np.heaviside(error_bar - abs(residual), 1)
    errors = xr.Dataset({"residual": residual, "error_bar": error_bar, "covered": covered})
    return errors.drop_attrs()


def binned(maps: Floats, rows: int, columns: int) -> Floats:
    """The means of whole blocks of (trial, y, x, ...)."""
    trials, height, width, *rest = maps.shape
    height = height // rows
    width = width // columns
    blocks = maps[:, : height * rows, : width * columns]
    return blocks.reshape(trials, height, rows, width, columns, *rest).mean(axis=(2, 4))


def mean_square(errors: xr.DataArray, side: int = 1) -> Floats:
    """The mean square (component,) of the `errors`, after binning `side` × `side` pixels.

    A slit is binned along its length only. The result is NaN where no such bin can be formed.
    """
    values = errors.values
    if side > 1:
        if "y" not in errors.dims:
            return np.full(errors.sizes["component"], np.nan)
        values = binned(values, side, 1 if errors.sizes["x"] == 1 else side)
    squares = np.ma.masked_invalid(values.reshape(-1, values.shape[-1]) ** 2)
    return squares.mean(axis=0).filled(np.nan)


def root_mean(squares: Floats) -> tuple[Floats, Floats]:
    """The rms of mean `squares` (realisation, ...), and its standard error; NaN for just one.

    All pixels share a realisation's seeing, so only the realisations' scatter gives an error.
    """
    rms = np.sqrt(squares.mean(axis=0))
    if len(squares) == 1:
        return rms, np.nan * rms
    error_of_mean = squares.std(axis=0, ddof=1) / math.sqrt(len(squares))
    return rms, error_of_mean / np.maximum(2 * rms, np.finfo(float).tiny)
