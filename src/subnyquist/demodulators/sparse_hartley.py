"""The Hartley transform, H_k = Σ_t x_t (cos + sin)(2πkt/n), of series in lanes.

It is the Fourier transform X of a real series in real numbers, H = Re X − Im X, and but for a
factor n it is its own inverse (Bracewell 1983). With a_r and b_r the terms k and −k of the
transform of every p-th sample from r, turned through the angle 2πrk/n,

    H_{k + qn/p} = Σ_r a_r cos(2πrq/p) + b_r sin(2πrq/p)
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from subnyquist.core.arrays import Floats
from subnyquist.demodulators.sparse_lanes import compiled, inlined, load, store

COS_72, SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
COS_144, SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


def transform(series: Floats) -> None:
    """Overwrite `series` (group, step, lane). SciPy takes lengths with factors besides 2 and 5."""
    radices, turns = _plan(series.shape[1])
    if len(radices):
        _in_stages(series, radices, turns)
    else:
        fourier = fft.fft(series, axis=1)
        np.subtract(fourier.real, fourier.imag, out=series)


@lru_cache(8)
def _plan(length: int) -> tuple[np.ndarray, np.ndarray]:
    radices, rest = [], length
    for radix in (5, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return np.array(radices if rest == 1 else []), np.exp(2j * np.pi * np.arange(length) / length)


@compiled
def _in_stages(series: Floats, radices: np.ndarray, turns: np.ndarray) -> None:
    spare = np.empty((2, *series.shape[1:]))
    for group in range(len(series)):
        source, length = series[group], 1
        for stage, radix in enumerate(radices):
            out = series[group] if stage == len(radices) - 1 else spare[stage % 2]
            if radix == 5:  # spelt out, so that each radix is compiled by itself
                _combine(source, out, 5, length, turns)
            elif radix == 4:
                _combine(source, out, 4, length, turns)
            else:
                _combine(source, out, 2, length, turns)
            source, length = out, length * radix


@inlined
def _combine(source: Floats, out: Floats, radix: int, length: int, turns: np.ndarray) -> None:
    """Join transforms of `length` terms, `radix` at a time. The rows run over (term, transform).

    The terms −k − qn/p come from the same a and b, exchanged.
    """
    count, gap = len(source) // (length * radix), len(source) // radix
    for k in range(length // 2 + 1):
        for c in range(count):
            term, mirror = k * radix * count + c, (length - k if k else 0) * radix * count + c
            up, down = k * count + c, len(out) - k * count + c
            a0, b0 = load(source, term), load(source, mirror)
            a1, b1 = _turned(source, term, mirror, count, turns, k)
            if radix == 2:
                _two(out, up, gap, a0, a1)
                if k:
                    _two(out, down, -gap, b0, b1)
                continue
            a2, b2 = _turned(source, term, mirror, 2 * count, turns, k)
            a3, b3 = _turned(source, term, mirror, 3 * count, turns, k)
            if radix == 4:
                _four(out, up, gap, a0 + a2, a1 + a3, a0 - a2, b1 - b3)
                if k:
                    _four(out, down, -gap, b0 + b2, b1 + b3, b0 - b2, a3 - a1)
                continue
            a4, b4 = _turned(source, term, mirror, 4 * count, turns, k)
            _five(out, up, gap, a0, a1 + a4, a2 + a3, b1 - b4, b2 - b3)
            if k:
                _five(out, down, -gap, b0, b1 + b4, b2 + b3, a4 - a1, a3 - a2)


@inlined
def _turned(
    source: Floats, term: int, mirror: int, offset: int, turns: np.ndarray, k: int
) -> tuple[Any, Any]:
    a, b = load(source, term + offset), load(source, mirror + offset)
    turn = turns[np.uint64(k * offset)]
    return turn.real * a + turn.imag * b, turn.real * b - turn.imag * a


@inlined
def _two(out: Floats, row: int, gap: int, even: Any, odd: Any) -> None:
    store(out, row, even + odd)
    store(out, row + gap, even - odd)


@inlined
def _four(out: Floats, row: int, gap: int, even: Any, odd: Any, cosines: Any, sines: Any) -> None:
    _two(out, row, 2 * gap, even, odd)
    _two(out, row + gap, 2 * gap, cosines, sines)


@inlined
def _five(out: Floats, row: int, gap: int, a0: Any, a14: Any, a23: Any, b14: Any, b23: Any) -> None:
    """From the sums of a and the differences of b, over r and −r."""
    store(out, row, a0 + a14 + a23)
    _two(out, row + gap, 3 * gap, a0 + COS_72 * a14 + COS_144 * a23, SIN_72 * b14 + SIN_144 * b23)
    _two(out, row + 2 * gap, gap, a0 + COS_144 * a14 + COS_72 * a23, SIN_144 * b14 - SIN_72 * b23)
