"""Modulation schemes: which states a modulator plays, and in what order.

`SCHEMES`, at the end, is the one list of them. A scheme that is added there works everywhere.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.seeds import stream
from subnyquist.physics import optics
from subnyquist.physics.sampling import Chain, sample
from subnyquist.physics.timing import Timing


@dataclass(frozen=True)
class Sequences:
    """One or more sequences of modulator states."""

    rows: Floats
    """The first beam's row, (sequence, step, component); a table may have a row for each beam."""
    settings: dict[str, Floats] = field(default_factory=dict)
    """Radians, shape (sequence, step), for schemes that are defined by settings."""
    convergence: dict[str, float] = field(default_factory=dict)

    def held(self, dwell: int, steps: int) -> Self:
        """`steps` steps with each state kept for `dwell` of them, repeating if the states end."""
        index = np.arange(steps) // dwell % self.rows.shape[1]
        settings = {name: values[:, index] for name, values in self.settings.items()}
        return replace(self, rows=self.rows[:, index], settings=settings)


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """A way to modulate. A new kind needs only `states`."""

    name: str
    label: str
    _: KW_ONLY
    held: bool = False
    """Whether each state is kept for a whole exposure, and not for one step."""
    fast_camera: bool = False
    """Whether the camera reads out every step, which makes the scheme a ceiling for the others."""
    settles: ClassVar[bool] = True
    """Whether the modulator jumps between states, and so needs time to settle."""

    @abstractmethod
    def states(self, shape: tuple[int, int], rng: np.random.Generator, chain: Chain) -> Sequences:
        """`shape` = (sequences, states) in playing order. Fewer states are repeated as a cycle."""

    @property
    def chain_settings(self) -> tuple[str, ...]:
        """The fields of `Chain` that the states depend on."""
        return ()

    def camera_timing(self, timing: Timing) -> Timing:
        """The exposures that this scheme is read out with."""
        return Timing(timing.step_time, 1, timing.steps) if self.fast_camera else timing

    def dwell(self, timing: Timing) -> int:
        """The steps for which each state is kept."""
        return self.camera_timing(timing).per_exposure if self.held else 1

    def state_count(self, timing: Timing, dwell: int) -> int:
        """How many states to ask `states` for."""
        return math.ceil(timing.steps / dwell)

    def play(
        self,
        timing: Timing,
        *,
        seed: int,
        sequences: int = 1,
        dwell: int | None = None,
        chain: Chain | None = None,
    ) -> Sequences:
        """A row for every step. `dwell` is the steps per state, if not the scheme's own."""
        if dwell is not None and not self.settles:
            raise InputError("dwell does not apply to a waveplate that rotates continuously")
        dwell = self.dwell(timing) if dwell is None else checks.whole("dwell", dwell)
        shape = (sequences, self.state_count(timing, dwell))
        states = self.states(shape, stream(seed, "modulation", self.name), chain or Chain())
        return states.held(dwell, timing.steps)


@dataclass(frozen=True, eq=False)
class Sampled(Scheme):
    """Random settings of real optics, as in Asensio Ramos (2016)."""

    modulator: optics.Modulator
    _: KW_ONLY
    uniform: bool
    """Even on the Poincaré sphere; otherwise even in the settings, the paper's "naive"."""
    chain_order: bool = False
    """As the Markov chain visits them; otherwise independent."""

    @property
    def chain_settings(self) -> tuple[str, ...]:
        if self.chain_order:
            return ("walkers", "burn_in", "keep")
        return ("walkers", "burn_in") if self.uniform else ()

    def states(self, shape: tuple[int, int], rng: np.random.Generator, chain: Chain) -> Sequences:
        draw = sample(
            self.modulator,
            math.prod(shape),
            rng,
            uniform=self.uniform,
            chain_order=self.chain_order,
            chain=chain,
        )
        settings = draw.settings.reshape(*shape, -1)
        named = {name: settings[..., i] for i, name in enumerate(self.modulator.settings)}
        return Sequences(self.modulator.rows(settings), named, draw.convergence)


@dataclass(frozen=True, eq=False)
class Cycle(Scheme):
    """The same few states, over and over."""

    directions: Floats
    """(state, 3): each state's (M2, M3, M4)."""

    def states(self, shape: tuple[int, int], rng: np.random.Generator, chain: Chain) -> Sequences:
        return Sequences(_with_intensity(np.tile(self.directions, (shape[0], 1, 1))))


class Cube(Scheme):
    """M2, M3 and M4 drawn independently from [−1, 1], which no real optics gives."""

    def states(self, shape: tuple[int, int], rng: np.random.Generator, chain: Chain) -> Sequences:
        return Sequences(_with_intensity(rng.uniform(-1, 1, (*shape, 3))))


class TwoState(Scheme):
    """A half-wave and then a quarter-wave FLC, each switching at random by 45°.

    These mounting angles give efficiencies of 1/2, 1/2 and 1/√2, whose squares sum to the most
    that there can be. The paper's order of the plates cannot work with two states: its half-wave
    plate then only flips every sign.
    """

    ANGLES = np.radians([[0, -22.5], [45, -22.5], [0, 22.5], [45, 22.5]])

    def states(self, shape: tuple[int, int], rng: np.random.Generator, chain: Chain) -> Sequences:
        angles = self.ANGLES[rng.integers(4, size=shape)]
        named = {"first_half_wave": angles[..., 0], "second_quarter_wave": angles[..., 1]}
        return Sequences(optics.two_state_flc(angles), named)


class RotatingWaveplate(Scheme):
    """One retarder that turns steadily, in step with the camera."""

    RETARDANCE = math.radians(127)
    EXPOSURES_PER_TURN = 16
    settles = False

    def state_count(self, timing: Timing, dwell: int) -> int:
        return self.EXPOSURES_PER_TURN * timing.per_exposure

    def states(self, shape: tuple[int, int], rng: np.random.Generator, chain: Chain) -> Sequences:
        """One turn, each row averaged over 16 positions of the plate within its step."""
        turns = (np.arange(shape[1])[:, None] + (np.arange(16) + 0.5) / 16) / shape[1]
        rows = optics.retarders(2 * np.pi * turns[..., None], (self.RETARDANCE,)).mean(axis=1)
        return Sequences(np.tile(rows, (shape[0], 1, 1)))


@dataclass(frozen=True, eq=False)
class TableScheme(Scheme):
    """A user's rows: one per step if there are as many, else a cycle of one per exposure."""

    name: str = field(default="user", init=False)
    label: str = field(default="your table", init=False)
    rows: Floats
    """(row, component) or (row, beam, component)."""
    steps_per_row: int | None = None

    def dwell(self, timing: Timing) -> int:
        if self.steps_per_row is not None:
            return checks.whole("dwell", self.steps_per_row)
        if len(self.rows) == timing.steps:
            return 1
        if len(self.rows) > timing.exposures:
            raise InputError(
                f"the modulation's {len(self.rows)} rows are neither one per step "
                f"({timing.steps}) nor a cycle within the {timing.exposures} exposures; "
                "give dwell, the steps per row"
            )
        return timing.per_exposure

    def states(self, shape: tuple[int, int], rng: np.random.Generator, chain: Chain) -> Sequences:
        return Sequences(np.repeat(self.rows[None], shape[0], axis=0))


def _with_intensity(directions: Floats) -> Floats:
    """The rows (1, M2, M3, M4) of `directions` (..., 3)."""
    return np.insert(directions.astype(float), 0, 1, axis=-1)


FLC, LCVR, HALF_WAVE = (optics.MODULATORS[name] for name in ("flc", "lcvr", "half_wave"))
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / math.sqrt(3)
"""Four states (M2, M3, M4) that are as far apart on the Poincaré sphere as they can be."""
SIX_STATES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])
"""+Q −Q +U −U +V −V."""
SIX_INTERLEAVED = SIX_STATES[[0, 3, 4, 1, 2, 5]]
"""+Q −U +V −Q +U −V: each axis comes round again after three exposures."""

SCHEMES: list[Scheme] = [
    Sampled(
        "flc_uniform", "uniform FLC, chain order (the paper's)", FLC, uniform=True, chain_order=True
    ),
    Sampled("lcvr_uniform", "uniform LCVR, chain order", LCVR, uniform=True, chain_order=True),
    Sampled("flc_naive", "naive FLC, independent", FLC, uniform=False),
    Sampled("lcvr_naive", "naive LCVR, independent", LCVR, uniform=False),
    Sampled("flc_independent", "uniform FLC, independent", FLC, uniform=True),
    Sampled("lcvr_independent", "uniform LCVR, independent", LCVR, uniform=True),
    Sampled("flc_naive_chain", "naive FLC, chain order", FLC, uniform=False, chain_order=True),
    Sampled("lcvr_naive_chain", "naive LCVR, chain order", LCVR, uniform=False, chain_order=True),
    Sampled("iqu", "I, Q, U only, independent", HALF_WAVE, uniform=False),
    Cube("cube", "cube, independent"),
    Sampled("random_held", "random, held for an exposure", FLC, uniform=True, held=True),
    TwoState("two_state_fast", "two-state FLCs, every step"),
    TwoState("two_state_held", "two-state FLCs, held", held=True),
    Cycle("four_state", "four-state cycle", TETRAHEDRON, held=True),
    Cycle("six_state", "six-state cycle", SIX_STATES, held=True),
    Cycle("six_state_interleaved", "six-state cycle, interleaved", SIX_INTERLEAVED, held=True),
    Cycle("khz_camera", "kHz camera (the ceiling)", TETRAHEDRON, held=True, fast_camera=True),
    RotatingWaveplate("rotating_waveplate", "rotating waveplate"),
]


def scheme_named(name: str) -> Scheme:
    known = {scheme.name: scheme for scheme in SCHEMES}
    checks.one_of("scheme", name, known)
    return known[name]
