"""The whole config: the shared keys, and a section for each experiment that has settings."""

from functools import cache
from typing import Any

from pydantic import create_model, model_validator

from subnyquist.config.study import Study
from subnyquist.experiments.common import catalogue


class _Config(Study):
    @model_validator(mode="after")
    def _experiments_can_run(self) -> "_Config":
        for experiment in catalogue.experiments(self.model_dump(by_alias=True)).values():
            experiment.check()
        return self


@cache
def config_model() -> type[Study]:
    sections: dict[str, Any] = {
        kind.section: (kind.Settings, ...) for kind in catalogue.kinds().values() if kind.section
    }
    return create_model("Config", __base__=_Config, **sections)
