"""The evidence on each of the paper's thirteen claims.

Each function takes the summaries that it names, and yields its evidence. The paper's "about" is
read as within 25%, its "best" as within 10%, and its "much better" as a factor of 1.5.
"""

from collections.abc import Callable, Iterator
from inspect import signature
from typing import NamedTuple

import numpy as np
from xarray import Dataset

from subnyquist.core import paper
from subnyquist.experiments.verdicts.evidence import (
    UNTESTED,
    Estimate,
    Evidence,
    UntestedError,
    check,
    pick,
    quotient,
    require,
    verdict,
)
from subnyquist.physics.labels import scientific

ABOUT = 1.25
"""We read the paper's words as factors. "About" and "equivalent" are within this one."""
BEST = 1.1
""""Best" and "ideal" are within this factor of the least error."""
MUCH = 1.5
""""Much better" and "piles up" are by this factor or more."""
LOW_SNR = 1e3
HIGH_SNR = 1e4
"""The two S/N at which the paper states a ratio."""
PAPERS = "flc_uniform"
LEAST_STATES = 1000
"""Chance alone then stays below the criteria on distributions."""

Found = Iterator[Evidence]


def _at(point: Dataset) -> str:
    """The S/N and the λ of one point."""
    snr = float(point["snr"])
    noise = "no noise" if np.isinf(snr) else f"S/N {scientific(snr)}"
    edge = ", at the edge of the grid" if point.get("at_edge") else ""
    return f"{noise}, λ = {scientific(float(point['threshold']))}{edge}"


def _near_low_snr(ratios: Dataset, *schemes: str) -> list[Dataset]:
    return [pick(ratios, scheme=name).sel(snr=LOW_SNR, method="nearest") for name in schemes]


def _states(distributions: Dataset, scheme: str) -> Dataset:
    require(distributions["states"].min() >= LEAST_STATES, f"{LEAST_STATES} states or more")
    return distributions.sel(scheme=scheme)


def _require_like_for_like(controls: Dataset) -> None:
    what = "the β, the λ and the iterations that the paper's program ran"
    require(controls.like_for_like, what)


def spectrum_slope(seeing_spectrum: Dataset) -> Found:
    slope = Estimate.of(seeing_spectrum, "slope")
    yield Evidence(f"We put this spectrum in, so we cannot test it. Its slope comes out as {slope}")


def naive_piles_up(distributions: Dataset) -> Found:
    naive = _states(distributions, "flc_naive")
    for element, place in (("M2", 0), ("M3", 0), ("M4", 1)):
        bins = naive.sel(element=element, value=abs(abs(naive["value"]) - place) < 0.1)
        error = float(np.linalg.norm(bins["density_error"])) / bins.sizes["value"]
        over_flat = Estimate(2 * float(bins["density"].mean()), 2 * error)
        yield check(
            f"Density over flat, where |{element}| is within 0.1 of {place}", over_flat, MUCH
        )


def flat_marginals(distributions: Dataset) -> Found:
    for optics in ("flc", "lcvr"):
        thinned = _states(distributions, f"{optics}_independent")
        # A cumulative distribution of n draws has a standard error of about 1/(2√n).
        error = 0.5 / thinned["states"].item() ** 0.5
        distance = Estimate(thinned["distance_from_flat"].values.max(), error)
        what = f"Largest Kolmogorov distance from flat, in the {optics.upper()}'s thinned chain"
        yield check(what, distance, most=0.05)


def uniform_beats_naive(order: Dataset) -> Found:
    for how, *schemes in (
        ("as the paper compares them: independent against chain order", "flc_naive", PAPERS),
        ("with both in chain order", "flc_naive_chain", PAPERS),
        ("with both independent", "flc_naive", "flc_independent"),
    ):
        naive, uniform = _near_low_snr(order, *schemes)
        yield check(f"Naive over uniform ({_at(naive)}), {how}", quotient(naive, uniform), MUCH)


def flc_equals_lcvr(snr_ratio: Dataset) -> Found:
    lcvr, flc = _near_low_snr(snr_ratio, "lcvr_uniform", PAPERS)
    yield check(f"LCVR over FLC ({_at(flc)})", quotient(lcvr, flc), 1 / ABOUT, ABOUT)


def seeing_to_one_step(coherence: Dataset) -> Found:
    """Half of the power must come back: above the camera's Nyquist frequency, and up to 1 ms."""
    highest = float(pick(coherence, band="top")["band_high"])
    require(400 <= highest <= 625, "steps of about 1 ms")
    require(coherence.camera_nyquist <= highest / 2, "exposures of two steps or more")
    for snr in coherence["snr"].values[::-1]:
        for name in ("beyond", "top") if np.isinf(snr) else ("beyond",):
            band = coherence.sel(snr=snr, band=name)
            span = f"{float(band['band_low']):.0f}–{float(band['band_high']):.0f} Hz"
            what = f"Squared coherence with the truth over {span}, at the best λ ({_at(band)})"
            found = Estimate.of(band, "band_coherence")
            yield check(what, found, 0.5) if np.isinf(snr) else Evidence(f"{what}: {found}")


def best_lambda(lambda_grid: Dataset) -> Found:
    """The error must be near its least both at the noise power and where 10% are active."""
    for snr in lambda_grid["snr"].values:
        curve = pick(lambda_grid, snr=snr).dropna("threshold", subset=["active"])
        require(curve.sizes["threshold"] >= 3, "three values of λ or more")
        from_noise = abs(np.log10(curve["threshold"].values * snr**2))
        from_tenth = abs(curve["active"].values - paper.ACTIVE_FRACTION)
        require(from_noise.min() <= 0.5, "a λ within a factor of 3 of the noise power")
        require(from_tenth.min() <= 0.05, "a λ that leaves 5–15% of the coefficients active")
        best = curve.isel(threshold=curve["excess"].values.argmin())
        yield Evidence(
            f"The error is least at {_at(best)}, with {best['active'].item():.0%} active"
        )
        for name, distance in (("the noise power", from_noise), ("10% active", from_tenth)):
            point = curve.isel(threshold=distance.argmin())
            what = f"Error over the least, nearest to {name} ({_at(point)})"
            yield check(what, Estimate.of(point, "excess"), most=BEST)


def small_lambda(lambda_grid: Dataset) -> Found:
    point = pick(lambda_grid).isel(snr=0).dropna("threshold", subset=["active"]).isel(threshold=0)
    is_small = point["threshold"] * point["snr"] ** 2 <= 0.1001
    require(is_small, "a λ of a tenth of the noise power or less")
    require(lambda_grid.per_exposure > 1, "exposures of two steps or more")
    what = f"Recovered over true power above the camera's Nyquist frequency ({_at(point)})"
    yield check(what, Estimate.of(point, "fast_power"), 3)
    what = "The top octave's power per Hz, over that of all this band (1 if it is white)"
    yield check(what, Estimate.of(point, "whiteness"), 1 / MUCH)


def ideal_intensity(snr_ratio: Dataset) -> Found:
    curve = pick(snr_ratio, scheme=PAPERS, component="I")
    worst = curve.isel(snr=curve["ratio"].values.argmax())
    what = "Largest ratio of I at any S/N, where two beams allow 0.71"
    yield check(what, Estimate.of(worst, "ratio"), most=BEST)


def low_snr_ratio(controls: Dataset) -> Found:
    _require_like_for_like(controls)
    low = controls["snr"].values[controls["snr"] <= LOW_SNR]
    require(len(low), "an S/N of 1e3 or less")
    for snr in low:
        point = pick(controls, scheme="program_beta", snr=snr)
        what = f"Like for like, at the program's β ({_at(point)})"
        yield check(what, Estimate.of(point), most=ABOUT * paper.RATIO_LOW_SNR)


def high_snr_ratio(
    short_runs: Dataset, chosen_lambda: Dataset, snr_ratio: Dataset, controls: Dataset
) -> Found:
    """The ratio must be about 3, and photon noise must raise it much."""
    _require_like_for_like(controls)
    about = (2 - ABOUT) * paper.RATIO_HIGH_SNR, ABOUT * paper.RATIO_HIGH_SNR
    alike = pick(short_runs, scheme="program_beta", snr=HIGH_SNR)
    yield check(f"Like for like, at the program's β ({_at(alike)})", Estimate.of(alike), *about)
    for limit in alike["limit"].values:
        share = Estimate.of(alike.sel(limit=limit), "share", 100)
        yield Evidence(f"Per cent of runs of 50 trials that give {limit:g} or less: {share}")

    usual = pick(snr_ratio, scheme=PAPERS, snr=HIGH_SNR)
    chosen = pick(chosen_lambda, scheme=PAPERS, snr=HIGH_SNR)
    yield Evidence(f"At this study's β ({_at(usual)}): {Estimate.of(usual)}")
    yield check(f"The same with λ chosen ({_at(chosen)})", Estimate.of(chosen), *about)

    cases = {name: pick(controls, scheme=name, snr=HIGH_SNR) for name in controls["scheme"].values}
    effect = quotient(cases.get("photon", usual), cases.get("additive", usual))
    yield check("Photon noise over additive noise", effect, MUCH)
    yield Evidence(
        f"With the seeing frozen within each exposure: {Estimate.of(cases['frozen'])}, "
        f"and {Estimate.of(cases['frozen_known'])} once the demodulator is told so"
    )


def simpler_polarimeter(snr_ratio: Dataset) -> Found:
    simple, full = _near_low_snr(snr_ratio, "iqu", "flc_independent")
    relative = quotient(simple, full, float(full["floor"] / simple["floor"]))
    what = f"Over the full polarimeter ({_at(full)}), each independent and over its own noise floor"
    yield check(what, relative, most=ABOUT)


def cube_is_suitable(snr_ratio: Dataset) -> Found:
    cube, uniform = _near_low_snr(snr_ratio, "cube", "flc_independent")
    what = f"Cube over uniform ({_at(cube)}), with both independent"
    yield check(what, quotient(cube, uniform), most=ABOUT)


CLAIMS: dict[str, Callable[..., Found]] = {
    "The seeing spectrum falls roughly as f⁻².": spectrum_slope,
    "Naive sampling piles up at M2, M3 ≈ 0 and |M4| ≈ 1.": naive_piles_up,
    "Solid-angle sampling gives flat marginals.": flat_marginals,
    "Uniform sampling recovers the Stokes vector much better than naive.": uniform_beats_naive,
    "FLC and LCVR are equivalent once both are sampled uniformly.": flc_equals_lcvr,
    "The seeing is recovered down to 1 ms.": seeing_to_one_step,
    "Recovery is best with about 10% of the coefficients active, at λ near the noise power.": (
        best_lambda
    ),
    "Too small a λ turns the recovered seeing into white noise.": small_lambda,
    "Stokes I reaches the ideal uncertainty.": ideal_intensity,
    "Q, U and V reach a ratio of about 1.5 for S/N ≲ 1e3.": low_snr_ratio,
    "The ratio rises to about 3 at S/N 1e4, probably because of photon noise.": high_snr_ratio,
    "The method also works with a polarimeter that measures only I, Q and U.": simpler_polarimeter,
    "Matrix elements drawn uniformly from [−1, 1] are suitable, if not the best.": cube_is_suitable,
}


class Judged(NamedTuple):
    claim: int
    paper: str
    verdict: str
    evidence: list[Evidence]


def judge(**summaries: Dataset) -> Iterator[Judged]:
    for number, (says, test) in enumerate(CLAIMS.items(), 1):
        try:
            evidence = list(test(*(summaries[name] for name in signature(test).parameters)))
            yield Judged(number, says, verdict(evidence), evidence)
        except UntestedError as lack:
            yield Judged(number, says, UNTESTED, [Evidence(f"The config lacks {lack}")])
