"""Tables as people save them give the same result as clean ones, or a message that says why not."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table

from subnyquist import InputError, demodulate, read_observation
from subnyquist.core.errors import InputWarning
from subnyquist.files.tables.modulation import read_modulation
from subnyquist.files.tables.seeing import read_seeing
from subnyquist.physics import optics

pytestmark = pytest.mark.filterwarnings("error::subnyquist.core.errors.InputWarning")

RNG = np.random.default_rng(0)
TABLES = {
    "counts": (["beam1", "beam2"], RNG.uniform(900, 1100, (20, 2))),
    "modulation": (list("IQUV"), optics.flc(RNG.uniform(0, 1.5, (40, 2)))),
    "spectrum": (["frequency_hz", "power"], np.sort(RNG.uniform(0.5, 500, (9, 2)), axis=0)),
    "series": (["x", "y"], RNG.normal(size=(40, 2))),
}


def counts_of(path, **options):
    own = {"modulation": TABLES["modulation"][1], "step_time": 1e-3}
    return read_observation(path, **own | options)["counts"].values


READERS = {
    "counts": counts_of,
    "modulation": read_modulation,
    "spectrum": lambda path: np.transpose([read_seeing(path).frequency, read_seeing(path).power]),
    "series": lambda path: read_seeing(path).motion.T,
}


def lines(header, values, separator=","):
    return [separator.join(map(str, row)) for row in [header, *values.tolist()]]


def text(*arguments):
    return "\n".join(lines(*arguments)) + "\n"


def indexed(name):
    return lambda h, v: "".join(f"{i - 1 if i else name},{x}\n" for i, x in enumerate(lines(h, v)))


VARIANTS = {
    "clean": text,
    "decimal commas": lambda h, v: text(h, v, ";").replace(".", ","),
    "quoted decimal commas": lambda h, v: (
        "".join(f'"{x}"\n' for x in lines(h, v, '";"')).replace(".", ",").replace(";", ",")
    ),
    "tabs": lambda h, v: text(h, v, "\t"),
    "spaces": lambda h, v: text(h, v, "   "),
    "padded": lambda h, v: text(h, v, " , "),
    "byte-order mark and CRLF": lambda h, v: "\ufeff" + text(h, v).replace("\n", "\r\n"),
    "UTF-16": lambda h, v: text(h, v, "\t").encode("utf-16"),
    "Windows-1252": lambda h, v: ("Température, 50 °C\n" + text(h, v)).encode("cp1252"),
    "title and comments": lambda h, v: "Run 7, 3 May\n\n# by hand; 12,5\n" + text(h, v),
    "numpy's header": lambda h, v: "# " + text(h, v, " "),
    "blank lines": lambda h, v: text(h, v).replace("\n", "\n\n"),
    "empty rows": lambda h, v: text(h, v).replace("\n", "\n,,,\n", 3) + ",,,\n" * 20,
    "a row of dashes for units": lambda h, v: text(h, v).replace("\n", "\n-,-\n", 1),
    "case and order": lambda h, v: text([x.swapcase() for x in h[::-1]], v[:, ::-1]),
    "unnamed index": indexed(""),
    "named index": indexed("index"),
    "trailing separators": lambda h, v: text(h, v).replace("\n", ",\n"),
    "no last line break": lambda h, v: text(h, v).rstrip(),
    "typographic minus": lambda h, v: text(h, v).replace("-", "−"),
}


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_equal_the_clean_table(save, kind, variant):
    path = save(VARIANTS[variant](*TABLES[kind]))
    np.testing.assert_array_equal(READERS[kind](path), TABLES[kind][1])


CLEAN = lines(*TABLES["counts"])


def with_line(number, line):
    return "\n".join([*CLEAN[: number - 1], line, *CLEAN[number:]]) + "\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("beam1,beam2\n", "no rows"),
        ("\n".join(CLEAN[1:]), "no header"),
        (with_line(1, "beam1,other"), "beam2 is missing"),
        (with_line(5, "1.5,oops"), "line 5, column beam2: 'oops'"),
        (with_line(5, "#DIV/0!,1.5"), "line 5, column beam1: '#DIV/0!'"),
        (with_line(5, "#####,1.5"), "line 5, column beam1"),
        (with_line(5, "1,5,2,5"), "line 5 has more values"),
        (with_line(5, "1,2,,5"), "line 5 has more values"),
        (with_line(5, '"1.5,2.5'), "quotation mark"),
        (with_line(5, "1.5d0,2.5"), "line 5, column beam1"),
        (with_line(5, ""), "Was a frame dropped"),
        (with_line(21, "1.5"), "truncated"),
        ("\n".join(CLEAN)[:-14], "truncated"),
        ("beam1;beam2\n" + "1,234;1,456\n" * 20, "decimal mark or a thousands separator"),
        ("beam1,beam2,error\n" + "1,2,0\n" * 20, "line 2, column error: .* above zero"),
        ("frame,beam1,beam2\n" + "".join(f"{i + (i > 7)},1,2\n" for i in range(20)), "7 to 9"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 3, "not a text file"),
    ],
)
def test_a_bad_table_names_the_file_and_the_cause(save, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv: .*{cause}"):
        counts_of(save(content))


@pytest.mark.parametrize("line", [2, 7, 21])
@pytest.mark.parametrize("blank", [",", "-,-", "NaN,NaN", "#N/A,#N/A"])
def test_a_blank_frame_keeps_its_place(save, line, blank):
    expected = TABLES["counts"][1].copy()
    expected[line - 2] = np.nan
    np.testing.assert_array_equal(counts_of(save(with_line(line, blank))), expected)


def test_empty_rows_that_could_be_frames_need_the_count(save):
    path = save("\n".join(CLEAN[:5] + [","] * 20 + CLEAN[5:]))
    with pytest.raises(InputError, match="--exposures"):
        counts_of(path)
    np.testing.assert_array_equal(counts_of(path, exposures=20), TABLES["counts"][1])


@pytest.mark.parametrize(
    ("header", "unit", "row"),
    [
        ("quarter_wave_deg,half_wave_deg\n45,22.5", None, [1, 0, 1, 0]),
        ("Half wave (°);Quarter wave (°)\n22,5;45", None, [1, 0, 1, 0]),
        ("qwp,hwp\n0,22.5", "deg", [1, 0, 0, 1]),
        (f"retardance1_rad,retardance2_rad\n0,{np.pi / 2}", None, [1, 0, 0, -1]),
        ("half_wave_deg\n22.5", None, [1, 0, 1]),
        ("Half wave (deg)\n22,5", None, [1, 0, 1]),
        ("# half_wave_deg\n22.5", None, [1, 0, 1]),
        ("quarter_wave,half_wave\n[deg],deg\n0,22.5", None, [1, 0, 0, 1]),
        (",half_wave_deg\n0,22.5", None, [1, 0, 1]),
    ],
)
def test_settings_give_their_rows(save, header, unit, row):
    np.testing.assert_allclose(read_modulation(save(header), unit), [row], atol=1e-15)


@pytest.mark.parametrize(
    ("content", "unit", "cause"),
    [
        ("quarter_wave,half_wave\n1,1", None, "degrees or radians"),
        ("quarter_wave,half_wave\n45,80", "rad", "is it in degrees"),
        ("quarter_wave_deg,half_wave_deg\n1,1", "rad", "is in deg"),
        ("qwp_angle,half_wave\n1,1", "deg", "qwp_angle may be a second plate's"),
    ],
)
def test_an_angles_unit_is_never_guessed(save, content, unit, cause):
    with pytest.raises(InputError, match=cause):
        read_modulation(save(content), unit)


ROWS, COUNTS = TABLES["modulation"][1], TABLES["counts"][1]
ORDER = RNG.permutation(40)
MEASURED = np.stack([ROWS, ROWS * [0.9, -0.8, -0.8, -0.8]], axis=1)
LONG = np.column_stack(
    [np.repeat(range(40), 2), np.tile([2, 1], 40), MEASURED[:, ::-1].reshape(80, 4)]
)


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        (text(["step", *"IQUV"], np.column_stack([range(40), ROWS])[ORDER]), ROWS),
        (text(["time_s", *"IQUV"], np.column_stack([np.arange(40) / 10, ROWS])[ORDER]), ROWS),
        (text(["S0", "S1", "S2", "S3"], ROWS), ROWS),
        (text(["I", "Q (%)", "U (%)", "V (%)"], ROWS * [1, 100, 100, 100]), ROWS),
        (text([*"IQUV", "I2", "Q2", "U2", "V2"], MEASURED.reshape(40, 8)), MEASURED),
        (text(["step", "beam", *"IQUV"], LONG).replace(".0,", ","), MEASURED),
        ("retardance1 (waves),retardance2_waves\n0,0.25\n", [[1, 0, 0, -1]]),
        (gzip.compress(text(list("IQUV"), ROWS).encode()), ROWS),
    ],
    ids=range(8),
)
def test_a_modulations_labels_and_other_names(save, content, rows):
    np.testing.assert_allclose(read_modulation(save(content)), rows, atol=1e-14)


def test_a_labelled_array_goes_by_its_labels():
    frame = pd.DataFrame(ROWS, columns=list("IQUV"))[list("IVQU")]
    np.testing.assert_array_equal(read_modulation(frame), ROWS)
    array = xr.DataArray(frame, dims=("step", "component")).T
    np.testing.assert_array_equal(read_modulation(array), ROWS)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        (["flux_e", "flux_o"], COUNTS[:, ::-1]),
        (["beam1 (ordinary)", "beam2 (extraordinary)"], COUNTS),
        (["beam1 (mag)", "beam2 (mag)"], -2.5 * np.log10(COUNTS)),
        (["mag1", "mag2"], -2.5 * np.log10(COUNTS)),
        (["mag1 (V)", "mag2 (V)"], -2.5 * np.log10(COUNTS)),
        (["mag1 [ordinary]", "mag2 [extraordinary]"], -2.5 * np.log10(COUNTS)),
        (["beam1 (instr. mag)", "beam2 (Vmag)"], -2.5 * np.log10(COUNTS)),
        (["mag1 (AB)", "mag2 (V mmag)"], -2.5 * np.log10(COUNTS) * [1, 1000]),
        (["beam1 (image 1)", "beam2 (image 2)"], COUNTS),
        (["flux_o (from mag)", "flux_e (from mag)"], COUNTS),
        (["flux_o (zp=25mag)", "flux_e (zp=25mag)"], COUNTS),
        (["beam1 [Jy]", "beam2 [mJy]"], COUNTS * [1, 1000]),
        (["beam1", "beam2", "f1", "f2"], np.tile(COUNTS, 2) * [1, 1, 2, 2]),
    ],
)
def test_beams_by_other_names_and_in_other_units(save, header, values):
    np.testing.assert_allclose(counts_of(save(text(header, values))), COUNTS, rtol=1e-12)


def test_a_row_of_units_goes_before_a_remark(save):
    rows = np.vstack([["mag", "mag"], -2.5 * np.log10(COUNTS)])
    path = save(text(["beam1 (o)", "beam2 (e)"], rows))
    np.testing.assert_allclose(counts_of(path), COUNTS, rtol=1e-12)


@pytest.mark.parametrize(
    "header", [["beam1 (mag)", "beam2 (extraordinary)"], ["beam1 (log o)", "beam2 (log e)"]]
)
def test_a_logarithm_is_no_remark(save, header):
    with pytest.raises(InputError, match=r"table\.csv: beam2 is in .* give both in one unit"):
        counts_of(save(text(header, np.log10(COUNTS))))


def test_astropys_tables_state_their_units_in_comments(tmp_path):
    values = TABLES["spectrum"][1]
    table = Table(values / [1e3, 1], names=["frequency", "power"], units={"frequency": "kHz"})
    table.write(tmp_path / "s.ecsv")
    np.testing.assert_allclose(READERS["spectrum"](tmp_path / "s.ecsv"), values)


def test_the_names_that_were_found_are_listed(save):
    with pytest.raises(InputError, match="line 1 reads 'left,right'"):
        counts_of(save(text(["left", "right"], COUNTS)))


@pytest.mark.parametrize(
    ("kind", "column"), [("counts", "sky"), ("modulation", "dwell"), ("series", "clock")]
)
def test_a_column_that_may_matter_is_named(save, kind, column):
    header, values = TABLES[kind]
    path = save(text([*header, column, "airmass"], np.column_stack([values, values[:, :2]])))
    with pytest.warns(InputWarning, match=rf"table\.csv: the column {column} is ignored"):
        np.testing.assert_array_equal(READERS[kind](path), values)


CLOCKS = {
    "time": lambda t: t,
    "timestamp": lambda t: 1.7e12 + 1e3 * t,
    "t (ms)": lambda t: 1e3 * t,
    "T (JD)": lambda t: 2458196.5 + t / 86400,
    "mjd": lambda t: 58196 + t / 86400,
    "DATE-OBS": lambda t: pd.Timestamp("2024-05-01T23:59:59.99") + pd.to_timedelta(t, "s"),
    "date": lambda t: CLOCKS["DATE-OBS"](t).strftime("%d/%m/%Y %H:%M:%S.%f"),
    "UT": lambda t: CLOCKS["DATE-OBS"](t).strftime("%H:%M:%S.%f"),
}


def timed(clock, seconds, header, values):
    return pd.DataFrame(values, CLOCKS[clock](seconds), header).to_csv(index_label=clock)


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_time_column_puts_a_lost_frame_back_and_shows_a_short_series(save, clock):
    seconds, kept = 2e-3 * (np.arange(20) + RNG.uniform(-0.1, 0.1, 20)), np.arange(20) != 7
    path = save(timed(clock, seconds[kept], ["beam1", "beam2"], COUNTS[kept]))
    np.testing.assert_array_equal(counts_of(path), np.where(kept[:, None], COUNTS, np.nan))
    with pytest.raises(InputError, match="cut short"):
        counts_of(save(timed(clock, seconds[:10], ["beam1", "beam2"], COUNTS[:10])))


@pytest.mark.parametrize("clock", CLOCKS)
def test_telemetry_may_jitter_but_not_skip(save, clock):
    seconds, motion = 1e-2 * (np.arange(400) + RNG.normal(0, 0.1, 400)), RNG.normal(size=(400, 2))
    found = read_seeing(save(timed(clock, seconds, ["tip (mas)", "tilt_mas"], motion)))
    assert (found.sample_time, found.unit) == (pytest.approx(1e-2, rel=2e-3), "mas")
    seconds[200:] += 0.05
    with pytest.raises(InputError, match="line 202: time must rise in even steps"):
        read_seeing(save(timed(clock, seconds, ["x", "y"], motion)))


@pytest.mark.parametrize("clock", CLOCKS)
def test_photometry_needs_no_second_file(save, clock):
    """The plate waits through two pauses, the cadence jitters, and the rows are sorted by angle."""
    frames = np.arange(48)
    seconds = 30 * (frames + 2.7 * (frames // 16) + RNG.uniform(-0.05, 0.05, 48))
    angle = 22.5 * (frames % 16)
    signal = 0.02 * np.cos(np.radians(4 * angle)) - 0.01 * np.sin(np.radians(4 * angle))
    values = np.column_stack([angle, 1e4 * (1 + signal), 1e4 * (1 - signal)])
    order = np.argsort(angle)
    seen = read_observation(
        save(timed(clock, seconds[order], ["HWP (deg)", "flux_o", "flux_e"], values[order]))
    )
    assert seen["step_time"] == pytest.approx(30, rel=0.01)
    assert seen.sizes["exposure"] == 48 + 2 * 3
    np.testing.assert_allclose(demodulate(seen, "linear")["stokes"], [1e4, 200, -100])


def photometry_at(save, times, **options):
    table = pd.DataFrame(RNG.uniform(900, 1100, (len(times), 2)), columns=["flux_o", "flux_e"])
    table = table.assign(time=times, hwp_deg=22.5 * np.arange(len(times)))
    seen = read_observation(save(table.to_csv()), **options)
    return seen.sizes["exposure"], float(seen["step_time"])


def test_photometry_is_checked_against_the_number_of_exposures(save):
    assert photometry_at(save, np.arange(16), exposures=16) == (16, 1)
    with pytest.raises(InputError, match=r"table\.csv: it has 16 frames, and 20 exposures"):
        photometry_at(save, np.arange(16), exposures=20)


def test_a_clock_may_run_on_past_24_hours(save):
    times = [f"{23 + minute // 60}:{minute % 60:02}:00" for minute in range(50, 130)]
    assert photometry_at(save, times) == (80, 60)


@pytest.mark.parametrize("pace", [1.5, 1.7, 2.5])
def test_photometry_by_a_coarse_clock_has_no_blank_frames(save, pace):
    times = np.floor(pace * np.arange(48))
    assert photometry_at(save, times) == (48, pytest.approx(pace, rel=0.02))
    assert photometry_at(save, times, step_time=pace) == (48, pace)


def test_a_step_time_tells_photometry_lost_in_a_pattern_from_a_coarse_clock(save):
    assert photometry_at(save, np.floor(1.5 * np.arange(48)), step_time=1) == (71, 1)


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("T", 20 + 1e-3 * np.arange(20)),
        ("time", range(20)),
        ("timestamp", 5000 * np.arange(20)),
        ("time", ["10:00:00"] * 12 + ["10:00:01"] * 8),
        ("time", [f"00:{n // 5:02}.{2 * (n % 5)}" for n in range(20)]),
        ("date", "01/05/2024"),
        ("err", 0),
        ("err", "ok"),
    ],
)
def test_a_column_that_only_looks_like_times_or_errors_does_no_harm(save, column, cells):
    table = pd.DataFrame(COUNTS, columns=["beam1", "beam2"]).assign(**{column: cells})
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        seen = read_observation(save(table.to_csv(index=False)), modulation=ROWS, step_time=1e-3)
    np.testing.assert_array_equal(seen["counts"], COUNTS)
    assert "counts_error" not in seen


@pytest.mark.parametrize("cell", ['"1,234.5"', "1 234.5", "1'234.5"])
def test_thousands_may_be_separated(save, cell):
    assert counts_of(save(with_line(2, f"{cell},2.5")))[0, 0] == 1234.5


def test_thousands_points_are_not_taken_for_decimals(save):
    rows = [f"{1000 + n:,}".replace(",", ".") + f";{n},5" for n in range(20)]
    assert counts_of(save("\n".join(["beam1;beam2", *rows, ""])))[3].tolist() == [1003, 3.5]


def test_times_that_may_be_a_spreadsheets_days_need_a_unit(save):
    with pytest.raises(InputError, match="in seconds or in days; name it time_s or time_days"):
        photometry_at(save, 45413 + np.arange(16) * 30 / 86400)
    assert photometry_at(save, 45413 + np.arange(16) * 30) == (16, 30)


@pytest.mark.parametrize(
    ("heading", "numbers", "cause"),
    [("step", np.delete(range(41), 7), "goes from 6 to 8"), ("", ORDER, "out of order")],
)
def test_a_modulation_with_rows_lost_or_shuffled_is_refused(save, heading, numbers, cause):
    table = pd.DataFrame(ROWS, numbers, list("IQUV"))
    with pytest.raises(InputError, match=cause):
        read_modulation(save(table.to_csv(index_label=heading)))


def test_a_sample_time_that_contradicts_the_telemetry_is_refused(save):
    path = save(timed("time", 1e-2 * np.arange(40), *TABLES["series"]))
    with pytest.raises(InputError, match=r"0\.01 s apart, and --seeing-sample-time is 0\.002 s"):
        read_seeing(path, 2e-3)
