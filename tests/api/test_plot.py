import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.image import imread

from subnyquist import InputError, demodulate, plot, polarization, simulate
from subnyquist.figures.style import render


@pytest.fixture(scope="module")
def image():
    seen = simulate(scheme="flc_naive", dwell=10, trials=6, duration=0.4, seed=2)
    return seen.coarsen(trial=3).construct(trial=("y", "x"))


@pytest.mark.parametrize("one_pixel", [False, True])
def test_it_is_what_the_command_draws(cli, image, one_pixel):
    seen = image.isel(y=0, x=0) if one_pixel else image
    seen.to_netcdf("o.nc")
    assert cli("demodulate o.nc --polarization --plot command.png -j 1").status == 0
    result = demodulate(seen)
    figure = plot(result.assign(polarization(result)), seen)
    with rc_context({"savefig.dpi": 150}):
        render(figure, "python.png", "png")
    np.testing.assert_array_equal(imread("python.png"), imread("command.png"))
    assert figure.canvas.manager is None  # as it would not be under pyplot


def test_one_pixel_alone_shows_its_values(image):
    result = demodulate(image, "linear").isel(y=0, x=0)
    (axes,) = plot(result).axes
    drawn = [bar.lines[0].get_ydata()[0] for bar in axes.containers]
    np.testing.assert_array_equal(drawn, result["stokes"][1:])
    assert f"I = {result['stokes'][0].item():.5g}" in axes.get_title()


def test_the_fit_follows_bins_and_optics():
    """Were either ignored, the residual would be far above the noise of 1e-3."""
    seen = simulate(scheme="flc_naive", dwell=10, duration=0.4)
    image = seen.assign(
        counts=seen["counts"].expand_dims(y=2) * np.array([0.5, 1.5])[:, None, None]
    )
    result = demodulate(image, bin=2, mueller=np.eye(4) + np.diag([0.1, 0, 0], -1))
    residuals = [axes for axes in plot(result, image).axes if "residual" in axes.get_label()]
    assert len(residuals) == 2
    assert max(np.abs(axes.lines[-1].get_ydata()).max() for axes in residuals) < 4e-3


def test_one_window_of_a_pixel_shows_its_values(image):
    result = demodulate(image.isel(y=0, x=0), "linear", window=0.2).isel(time=1)
    assert f"I = {result['stokes'][0].item():.5g}" in plot(result).axes[0].get_title()


@pytest.mark.parametrize("places", [[10, np.nan, 30], [20, 10, 30], ["a", "b", "c"]])
def test_a_map_counts_its_pixels_if_their_coordinates_cannot_place_them(image, places):
    figure = plot(demodulate(image, "linear").assign_coords(x=places))
    assert figure.axes[0].get_xlim() == (-0.5, 2.5)


def test_the_fit_needs_no_attributes(image):
    pixel = image.isel(y=0, x=0)
    assert plot(demodulate(pixel).drop_attrs(), pixel).axes[0].get_label() == "half-sum"


def test_what_cannot_be_drawn_is_refused(image):
    with pytest.raises(InputError, match="stokes is missing"):
        plot(image)
    with pytest.raises(InputError, match="select that pixel"):
        plot(demodulate(image, "linear").isel(y=0, x=0), image)
    with pytest.raises(InputError, match="no pixels"):
        plot(demodulate(image, "linear").isel(y=slice(0)))
    pixel = image.isel(y=0, x=0)
    with pytest.raises(InputError, match="components differ"):
        plot(demodulate(pixel, "linear"), pixel.isel(component=slice(3)))
