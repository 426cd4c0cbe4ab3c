"""A verdict on each of the paper's thirteen claims, from a stated criterion.

The criteria read the paper's "about" as within 25%, and "much better" as a factor of 1.5.
"""

from functools import partial

import numpy as np
import xarray as xr

from subnyquist.core import paper
from subnyquist.experiments.verdicts.evidence import (
    Estimate,
    Finding,
    Row,
    case_of,
    nearest_snr,
    quotient,
    require,
    require_trials,
    row,
)
from subnyquist.physics.labels import scientific

ABOUT, ROUGHLY, MUCH = 1.25, 1.5, 1.5
LOW_SNR, HIGH_SNR = 1e3, 1e4
PAPERS = "flc_uniform"
AT_EDGE = ", at the edge of the grid"
LEAST_STATES = 1000
"""Chance alone then stays below the criteria on distributions."""


def judge(
    *,
    seeing_spectrum: xr.Dataset,
    distributions: xr.Dataset,
    snr_ratio: xr.Dataset,
    controls: xr.Dataset,
    order: xr.Dataset,
    lambda_grid: xr.Dataset,
    chosen_lambda: xr.Dataset,
    coherence: xr.Dataset,
) -> list[Row]:
    own = "the paper's β" if snr_ratio.attrs.get("papers_beta", 1) else "this study's β"
    fixed = f"a fixed λ = {scientific(snr_ratio.attrs['threshold'])}"
    curves = {
        f"{own}, with {fixed}": (snr_ratio, PAPERS),
        f"its program's β, with {fixed}": (controls, "program_beta"),
        f"{own}, with λ chosen for each S/N": (chosen_lambda, PAPERS),
    }
    return [
        spectrum_slope(seeing_spectrum),
        naive_piles_up(distributions),
        flat_marginals(distributions),
        uniform_beats_naive(order),
        flc_equals_lcvr(snr_ratio),
        seeing_to_one_step(coherence),
        *(best_lambda(lambda_grid.sel(snr=snr)) for snr in lambda_grid["snr"].values),
        small_lambda(lambda_grid),
        ideal_intensity(snr_ratio),
        *(low_snr_ratio(*case, name) for name, case in curves.items()),
        *(high_snr_ratio(*case, name) for name, case in curves.items()),
        cause_of_rise(snr_ratio, controls),
        simpler_polarimeter(snr_ratio),
        cube_is_suitable(snr_ratio),
    ]


def spectrum_slope(spectrum: xr.Dataset) -> Row:
    def test() -> Finding:
        frequency = spectrum["frequency"].values
        require(frequency[0] <= 20 and frequency[-1] >= 330, "a clock that resolves 20–330 Hz")
        slope = Estimate.of(spectrum, "slope")
        gap = abs(slope.value + 2)
        return Finding(f"Slope {slope} over 20–330 Hz.", gap <= 0.3, gap <= 0.6)

    says = "The seeing spectrum falls roughly as f⁻²."
    return row(1, says, "Within 0.3 of −2; in part, within 0.6.", test)


def naive_piles_up(distributions: xr.Dataset) -> Row:
    def test() -> Finding:
        naive = distributions.sel(scheme="flc_naive")
        require(naive["states"] >= LEAST_STATES, f"{LEAST_STATES} states or more")
        size, piles = abs(naive["value"]), []
        for element, bins in (("M2", size < 0.1), ("M3", size < 0.1), ("M4", size > 0.9)):
            own = naive.sel(element=element, value=bins)
            error = np.linalg.norm(own["density_error"]) / own.sizes["value"]
            piles.append(Estimate(float(own["density"].mean()), float(error)).times(2))
        high = [pile.value > MUCH for pile in piles]
        measured = f"Density over flat, within 0.1 of those values: {', '.join(map(str, piles))}."
        return Finding(measured, all(high), any(high))

    says = "Naive sampling piles up at M2, M3 ≈ 0 and |M4| ≈ 1."
    return row(2, says, "All three above 1.5; in part, one.", test)


def flat_marginals(distributions: xr.Dataset) -> Row:
    def test() -> Finding:
        sampled = distributions.sel(scheme=["flc_independent", "lcvr_independent"])
        states = float(sampled["states"].min())
        require(states >= LEAST_STATES, f"{LEAST_STATES} states or more")
        distance = float(sampled["distance_from_flat"].max())
        played = distributions["distance_from_flat"].sel(scheme=[PAPERS, "lcvr_uniform"])
        measured = (
            f"Largest Kolmogorov distance from flat: {distance:.3f} for the thinned chain (chance "
            f"gives up to {1.36 / np.sqrt(states):.3f}), and {float(played.max()):.3f} in chain "
            "order."
        )
        return Finding(measured, distance < 0.05, distance < 0.1)

    says = "Solid-angle sampling gives flat marginals."
    return row(3, says, "Below 0.05 for the thinned chain; in part, below 0.1.", test)


def uniform_beats_naive(order: xr.Dataset) -> Row:
    def test() -> Finding:
        point, where = nearest_snr(order, LOW_SNR)
        case = partial(case_of, point)
        across = quotient(case("flc_naive"), case(PAPERS))
        chain = quotient(case("flc_naive_chain"), case(PAPERS))
        independent = quotient(case("flc_naive"), case("flc_independent"))
        measured = (
            f"Naive over uniform error at {where}: {across} as the paper compares them "
            f"(independent against chain order); {chain} with both in chain order; {independent} "
            "with both independent."
        )
        return Finding(measured, min(chain.value, independent.value) >= MUCH, across.value >= MUCH)

    says = "Uniform sampling recovers the Stokes vector much better than naive sampling."
    return row(4, says, "1.5 or more at the same order; in part, only across orders.", test)


def flc_equals_lcvr(snr_ratio: xr.Dataset) -> Row:
    def test() -> Finding:
        point, where = nearest_snr(snr_ratio, LOW_SNR)
        both = quotient(case_of(point, "lcvr_uniform"), case_of(point, PAPERS))
        apart = max(both.value, 1 / both.value)
        return Finding(f"LCVR over FLC error at {where}: {both}.", apart <= ABOUT, apart <= ROUGHLY)

    says = "FLC and LCVR are equivalent once both are sampled uniformly."
    return row(5, says, "Within a factor of 1.25; in part, of 1.5.", test)


def seeing_to_one_step(coherence: xr.Dataset) -> Row:
    def test() -> Finding:
        require_trials(coherence)
        clean = coherence.sel(snr=np.inf)
        bands = [clean.sel(band=name) for name in ("resolved", "beyond", "top")]
        highest = float(bands[2]["band_high"])
        require(400 <= highest <= 625, "steps of about 1 ms")
        require(coherence.attrs["camera_nyquist"] <= highest / 2, "exposures of two steps or more")
        found = [Estimate.of(band, "band_coherence") for band in bands]
        parts = [
            f"{value} over {float(band['band_low']):.0f}–{float(band['band_high']):.0f} Hz"
            for value, band in zip(found, bands, strict=True)
        ]
        measured = (
            f"Squared coherence with the truth, with no noise: {'; '.join(parts)}. The two series "
            f"correlate at {float(clean['correlation']):.3f}."
        )
        return Finding(measured, found[2].value >= 0.5, found[1].value >= 0.5)

    criterion = (
        "0.5 or more in the top octave; in part, in the octave above the camera's Nyquist "
        "frequency."
    )
    return row(6, "The seeing is recovered down to 1 ms.", criterion, test)


def best_lambda(curve: xr.Dataset) -> Row:
    """`curve` is the λ grid at one S/N."""
    snr = float(curve["snr"])

    def least(distance: np.ndarray) -> xr.Dataset:
        return curve.isel(threshold=int(distance.argmin()))

    def test() -> Finding:
        require_trials(curve)
        from_noise = abs(np.log10(curve["threshold"].values * snr**2))
        from_tenth = abs(curve["active"].values - paper.ACTIVE_FRACTION)
        require(from_noise.min() <= 0.5, "a λ within a factor of 3 of the noise power")
        require(from_tenth.min() <= 0.05, "a λ that leaves 5–15% of the coefficients active")
        require(curve.sizes["threshold"] >= 3, "three values of λ or more")
        best, points = least(curve["stokes_width"].values), (least(from_noise), least(from_tenth))
        edge = AT_EDGE if float(best["threshold"]) in curve["threshold"].values[[0, -1]] else ""
        scale = 1 / float(best["stokes_width"])
        excess = [Estimate.of(point, "stokes_width").times(scale) for point in points]
        good = [each.value <= 1.1 for each in excess]
        measured = (
            f"The error of Q, U, V is least at λ = {_setting(best)}{edge}. Relative to that, it "
            f"is {excess[0]} at λ = {_setting(points[0])} and {excess[1]} at λ = "
            f"{_setting(points[1])}."
        )
        return Finding(measured, all(good), any(good))

    says = (
        "Recovery is best with about 10% of the coefficients active, at λ near the noise "
        f"power ({scientific(float(f'{snr**-2:.1e}'))} at S/N {scientific(snr)})."
    )
    criterion = (
        "Within 10% of the least error both at the λ nearest the noise power and at the λ "
        "nearest 10% active; in part, at one."
    )
    return row(7, says, criterion, test)


def _setting(point: xr.Dataset) -> str:
    return f"{scientific(float(point['threshold']))} ({float(point['active']):.0%} active)"


def small_lambda(grid: xr.Dataset) -> Row:
    def test() -> Finding:
        require_trials(grid)
        point = grid.isel(snr=0, threshold=0)
        threshold, snr = float(point["threshold"]), float(point["snr"])
        require(threshold * snr**2 <= 0.1001, "a λ of a tenth of the noise power or less")
        require(grid.attrs["per_exposure"] > 1, "exposures of two steps or more")
        power, slope = Estimate.of(point, "fast_power"), Estimate.of(point, "fast_slope")
        measured = (
            f"At λ = {scientific(threshold)} and S/N {scientific(snr)}, above the camera's "
            f"Nyquist frequency: {power} times the true power, with slope {slope}."
        )
        return Finding(measured, power.value >= 3 and abs(slope.value) <= 0.5, power.value >= 3)

    criterion = (
        "At the smallest λ and S/N, 3 times the true power or more, and a slope within 0.5 of "
        "flat; in part, the excess alone."
    )
    says = (
        "Too small a λ turns the recovered seeing into white noise. (Elsewhere the paper says the "
        "opposite, that it makes the seeing too smooth; too large a λ does that.)"
    )
    return row(8, says, criterion, test)


def ideal_intensity(snr_ratio: xr.Dataset) -> Row:
    def test() -> Finding:
        curve = case_of(snr_ratio, PAPERS).sel(component="I")
        worst = Estimate.of(curve.isel(snr=int(curve["ratio"].values.argmax())), "ratio")
        measured = f"Largest ratio at any S/N: {worst}. Two beams allow {np.sqrt(0.5):.2f}."
        return Finding(measured, worst.value <= 1.1, worst.value <= ROUGHLY)

    says = "Stokes I reaches the ideal uncertainty."
    return row(9, says, "1.1 or less at every S/N; in part, 1.5.", test)


def _ratio_at(point: xr.Dataset) -> str:
    """With its λ, if that was chosen for this S/N."""
    text = f"{Estimate.of(point, 'polarized')} at S/N {scientific(float(point['snr']))}"
    if "at_edge" not in point:
        return text
    edge = AT_EDGE if point["at_edge"] else ""
    return f"{text} (λ = {scientific(float(point['threshold']))}{edge})"


def low_snr_ratio(ratios: xr.Dataset, case: str, conditions: str) -> Row:
    def test() -> Finding:
        low = case_of(ratios, case).sel(snr=ratios["snr"] <= LOW_SNR)
        require(low.sizes["snr"], "an S/N of 1e3 or less")
        parts = [_ratio_at(low.sel(snr=snr)) for snr in low["snr"].values]
        worst = float(low["polarized"].max()) / paper.RATIO_LOW_SNR
        return Finding(f"{'; '.join(parts)}.", worst <= ABOUT, worst <= ROUGHLY)

    says = f"Q, U and V reach a ratio of about 1.5 for S/N ≲ 1e3 (at {conditions})."
    return row(10, says, "At most 25% above 1.5 at every such S/N; in part, 50%.", test)


def _at_high_snr(ratios: xr.Dataset, case: str) -> xr.Dataset:
    require(HIGH_SNR in ratios["snr"], "S/N 1e4")
    return case_of(ratios, case).sel(snr=HIGH_SNR)


def high_snr_ratio(ratios: xr.Dataset, case: str, conditions: str) -> Row:
    def test() -> Finding:
        point = _at_high_snr(ratios, case)
        relative = float(point["polarized"]) / paper.RATIO_HIGH_SNR
        return Finding(f"{_ratio_at(point)}.", 0.75 <= relative <= ABOUT, relative > 1)

    says = f"The ratio rises to about 3 at S/N = 1e4 (at {conditions})."
    return row(11, says, "Within 25% of 3; in part, any higher ratio.", test)


def cause_of_rise(snr_ratio: xr.Dataset, controls: xr.Dataset) -> Row:
    def test() -> Finding:
        usual = _at_high_snr(snr_ratio, PAPERS)
        cases = {name: _at_high_snr(controls, name) for name in controls["scheme"].values}
        effect = quotient(cases.get("photon", usual), cases.get("additive", usual))
        measured = (
            f"Photon over additive error at S/N 1e4: {effect}. With the seeing frozen within each "
            f"exposure the ratio is {Estimate.of(cases['frozen'], 'polarized')}, and "
            f"{Estimate.of(cases['frozen_known'], 'polarized')} once the demodulator is told so."
        )
        return Finding(measured, effect.value >= MUCH, effect.value >= ABOUT)

    criterion = "Photon noise gives 1.5 times the error of additive noise or more; in part, 1.25."
    return row(11, "The rise at high S/N is probably caused by photon noise.", criterion, test)


def simpler_polarimeter(snr_ratio: xr.Dataset) -> Row:
    def test() -> Finding:
        point, where = nearest_snr(snr_ratio, LOW_SNR)
        simple, full = case_of(point, "iqu"), case_of(point, "flc_independent")
        relative = quotient(simple, full).times(float(full["floor"]) / float(simple["floor"]))
        measured = (
            f"Ratio {Estimate.of(simple, 'polarized')} at {where}, with independent states. Each "
            f"over its own noise floor, that is {relative} times the full polarimeter's."
        )
        return Finding(measured, relative.value <= ABOUT, relative.value <= ROUGHLY)

    says = "The method also works with a simpler polarimeter that measures only I, Q and U."
    criterion = "At most 1.25 times the full polarimeter's at the same order; in part, 1.5."
    return row(12, says, criterion, test)


def cube_is_suitable(snr_ratio: xr.Dataset) -> Row:
    def test() -> Finding:
        point, where = nearest_snr(snr_ratio, LOW_SNR)
        cube = case_of(point, "cube")
        same = quotient(cube, case_of(point, "flc_independent"))
        measured = f"Cube over uniform error at {where}: {same} at the same (independent) order"
        if PAPERS in point["scheme"].values:
            measured += f", and {quotient(cube, case_of(point, PAPERS))} against chain order"
        return Finding(f"{measured}.", same.value <= ABOUT, same.value <= ROUGHLY)

    says = "Matrix elements drawn uniformly from [−1, 1] are a suitable choice, if not the best."
    return row(13, says, "At most 1.25 at the same order; in part, 1.5.", test)
