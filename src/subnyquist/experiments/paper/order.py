"""Naive against uniform sampling, in chain order and independent, for both optics (claim 4)."""

from dataclasses import replace

from subnyquist.config.fields import Points, Section
from subnyquist.experiments.paper.monte_carlo import OnMonteCarloTrials
from subnyquist.experiments.stages.observing import Case

SCHEMES = [
    f"{optics}_{kind}"
    for optics in ("flc", "lcvr")
    for kind in ("uniform", "naive_chain", "independent", "naive")
]


class Settings(Section):
    snr: Points


class Order(OnMonteCarloTrials[Settings]):
    name = section = "order"
    Settings = Settings
    figures = ("order",)

    def snrs(self) -> list[float]:
        return self.settings.snr

    def cases(self) -> dict[str, Case]:
        return {scheme: replace(self.usual_case(), scheme=scheme) for scheme in SCHEMES}


EXPERIMENT = Order
