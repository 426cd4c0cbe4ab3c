"""Experiments in the shape of the paper's: seeing and modulation → observe → recover → summary."""

from abc import abstractmethod
from dataclasses import asdict
from typing import ClassVar

from subnyquist.experiments.common.experiment import Experiment, Part, SettingsType, Step, spelled
from subnyquist.experiments.stages import seeing
from subnyquist.experiments.stages.observing import Case, observe_cases
from subnyquist.experiments.stages.recovery import recover


class SparseExperiment(Experiment[SettingsType]):
    """Its `cases` are observed at each S/N, and recovered by the paper's method."""

    part = Part.DIFFERENCES
    in_verdicts = True
    seeing_set: ClassVar[str]
    """Its own name, or that of the experiment whose trials it observes."""

    @abstractmethod
    def trials(self) -> int: ...

    @abstractmethod
    def snrs(self) -> list[float]: ...

    def cases(self) -> dict[str, Case]:
        return {"flc_uniform": Case(beta=self.study.beta)}

    def check(self) -> None:
        self.limit_trials(self.trials())

    def steps(self) -> dict[str, Step]:
        steps = {f"seeing/{self.name}": self.seeing_step()} if self.seeing_set == self.name else {}
        for snr in self.snrs():
            observations = self.path("observations", snr)
            steps[observations] = self.observation_step(snr)
            steps[self.path("recoveries", snr)] = self.recovery_step(observations)
        return steps

    def seeing_step(self) -> Step:
        """The seeing knows nothing of the camera."""
        return Step(
            seeing.generate,
            self.shared("seed")
            | {"timing": self.study.timing.model_dump(exclude={"exposure_time"})}
            | {"source": self.seeing_table(), "periodic": self.study.seeing.periodic}
            | {"trials": self.trials()},
        )

    def observation_step(self, snr: float) -> Step:
        cases = {name: asdict(case) for name, case in self.cases().items()}
        schemes = sorted({case["scheme"] for case in cases.values()})
        return Step(
            observe_cases,
            self.shared("seed", "stokes", "timing")
            | {"snr": snr, "trials": self.trials(), "cases": cases},
            {
                "seeing": f"seeing/{self.seeing_set}",
                "modulations": [f"modulation/{scheme}" for scheme in schemes],
            },
        )

    def recovery_step(self, observations: str) -> Step:
        """The recovered seeing is kept where the true one is the experiment's own."""
        settings = self.study.sparse.model_dump() | {"keep_seeing": self.seeing_set == self.name}
        return Step(recover, settings, {"observations": observations})

    def path(self, stage: str, snr: float) -> str:
        return f"{stage}/{self.name}/snr_{spelled(snr)}"

    def recoveries(self, snrs: list[float]) -> list[str]:
        return [self.path("recoveries", snr) for snr in snrs]
