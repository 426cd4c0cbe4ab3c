"""Overlay the ratio curves of studies that have been run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from subnyquist.core.errors import InputError, naming
from subnyquist.files.outputs import check_outputs, require_figure
from subnyquist.options import Output, Overwriting, Several

if TYPE_CHECKING:
    import xarray as xr

RATIOS = "data/snr_ratio.nc"
EXAMPLES = """examples:
  subnyquist overlay paper program -o overlay.png
  subnyquist overlay paper mine --schemes flc_uniform four_state -o overlay.pdf"""


def command(
    studies: list[str],
    /,
    *,
    output: Output,
    schemes: Annotated[list[str] | None, Several] = None,
    writing: Overwriting = Overwriting(),
) -> None:
    """
    Args:
        studies: Each study's name, as in results/NAME, or its folder.
        output: A .png, .pdf or .svg file.
        schemes: To draw of each study; flc_uniform, or else its first, unless given.
    """
    from subnyquist.figures import overlay, style

    require_figure(output)
    check_outputs([output], "figure", [], writing.overwrite)
    curves = {name: _curves(name, schemes) for name in studies}
    for scheme in schemes or ():
        if not any(scheme in study["scheme"] for study in curves.values()):
            raise InputError(f"--schemes: none of these studies has {scheme}")
    with style.styled():
        style.save(overlay.draw(curves), output)
    print(f"The figure is in {output}.")


def _curves(name: str, schemes: list[str] | None) -> "xr.Dataset":
    """The ratios of the study with this `name` or in this folder, for the `schemes` that it has."""
    from subnyquist.files.netcdf import open_netcdf
    from subnyquist.physics.labels import main_scheme

    paths = [Path("results", name, RATIOS), Path(name, RATIOS)]
    path = next(filter(Path.is_file, paths), None)
    if path is None:
        raise InputError(
            f"{name}: there is no {paths[0]}; run that study, or just its target monte_carlo"
        )
    with open_netcdf(path) as study, naming(path):
        if not {"polarized", "polarized_error"} <= set(study):
            raise InputError("the variable polarized or polarized_error is missing")
        present = study["scheme"].values.tolist()
        wanted = schemes or [main_scheme(present)]
        drawable = study["scheme"][(study["polarized"] > 0).any("snr")]
        shown = [scheme for scheme in wanted if scheme in drawable]
        if not shown:
            raise InputError(
                f"polarized has no value to draw for {' or '.join(wanted)}; "
                f"the study's schemes are {', '.join(present)}"
            )
        return study.sel(scheme=shown).load()
