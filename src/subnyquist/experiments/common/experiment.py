"""What an experiment is: settings, the steps that they ask for, a summary, numbers and figures."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, Generic, Literal, TypeVar

import xarray as xr

from subnyquist.config.fields import Section
from subnyquist.config.study import MAX_TRIAL_STEPS, Study
from subnyquist.core import checks

SettingsType = TypeVar("SettingsType", bound=Section)


class Part(StrEnum):
    """The headings of the report."""

    PAPER = "2 The paper's figures"
    DIFFERENCES = "3 Why results differ"
    BEYOND = "4 Beyond the paper"


@dataclass(frozen=True)
class UserFile:
    """A setting that names a file. A step's function is handed what the file holds."""

    key: str
    """Of the config, for messages."""
    kind: Literal["seeing", "modulation", "profile", "scene"]
    path: str
    options: Mapping[str, Any] = field(default_factory=dict)
    """For the file's reader."""


Reader = Callable[[UserFile | None], Any]


@dataclass(frozen=True)
class Step:
    """One job: `function(**inputs, **settings)` gives the dataset of one file."""

    function: Callable[..., xr.Dataset]
    """Defined at the top level of a module of the library."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Plain values, or a `UserFile`. The step reruns when one changes."""
    inputs: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Other steps' datasets, by a path or a list of paths under `data/`, without `.nc`."""
    methods: Sequence[str] | None = None
    """Those that it loads by name, so that an edit to another does not rerun it."""


class Declaration(Generic[SettingsType]):
    """What a module of `experiments.paper` or `experiments.beyond` defines as `EXPERIMENT`.

    This is all that the paper's own experiments need, since their rules are written out.
    """

    name: ClassVar[str]
    """The summary is `data/NAME.nc`."""
    section: ClassVar[str | None] = None
    """The config's key for its `Settings`."""
    Settings: ClassVar[type[Section]] = Section
    numbers: ClassVar[tuple[str, ...]] = ()
    """The summary's variables that go into numbers.csv."""
    figures: ClassVar[tuple[str, ...]] = ()
    """Modules of `subnyquist.figures`, whose `draw` takes the summary under its name."""
    shown_with: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """Other experiments' summaries that a figure takes too."""
    part: ClassVar[Part] = Part.BEYOND
    in_verdicts: ClassVar[bool] = False
    """Whether the verdicts need it, so that it runs before those that they do not."""
    by_default: ClassVar[bool] = True
    """Whether the default target runs it."""

    settings: SettingsType

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config = config
        self.study = Study.model_validate({key: config[key] for key in Study.model_fields})
        own = config[self.section] if self.section else {}
        self.settings = self.Settings.model_validate(own)  # type: ignore[assignment]

    def check(self) -> None:
        """Raise `InputError` if the settings do not fit the rest of the config."""

    def check_files(self, read: Reader) -> None:
        """The same for the files that the config names, so that a bad one stops no job midway."""

    def shared(self, *keys: str) -> dict[str, Any]:
        """Keys of the config's top level, as a step's settings."""
        return {key: self.config[key] for key in keys}

    def seeing_table(self) -> UserFile | None:
        """The study's own seeing; None stands for the spectrum of Lites."""
        seeing = self.study.seeing
        if seeing.table is None:
            return None
        return UserFile("seeing.table", "seeing", seeing.table, {"sample_time": seeing.sample_time})

    def limit_trials(self, trials: int) -> None:
        steps = trials * self.study.timing.clock.steps
        checks.within(f"{self.section}.trials × steps", steps, MAX_TRIAL_STEPS)


class Experiment(Declaration[SettingsType], ABC):
    """An experiment whose rules are generated from its steps."""

    def steps(self) -> dict[str, Step]:
        """Its own jobs before the summary, by their paths under `data/`."""
        return {}

    @abstractmethod
    def summary(self) -> Step:
        """The job that gives `data/NAME.nc`."""


def spelled(value: float) -> str:
    """One spelling for each number in a file's name."""
    return repr(value).removesuffix(".0")
