"""Finding the experiments: each module of `experiments.paper` and `experiments.beyond` is one."""

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

from subnyquist.core.errors import InputError
from subnyquist.experiments import beyond, paper
from subnyquist.experiments.common.experiment import Declaration


@cache
def kinds() -> dict[str, type[Declaration[Any]]]:
    """Each experiment's class, by its module's name."""
    return {
        module.name: _kind_in(f"{package.__name__}.{module.name}")
        for package in (paper, beyond)
        for module in pkgutil.iter_modules(package.__path__)
    }


def _kind_in(name: str) -> type[Declaration[Any]]:
    module = import_module(name)
    if not hasattr(module, "EXPERIMENT"):
        raise InputError(f"{module.__file__}: it defines no EXPERIMENT; helpers go in stages/")
    return module.EXPERIMENT


def experiments(config: Mapping[str, Any]) -> dict[str, Declaration[Any]]:
    return {name: kind(config) for name, kind in kinds().items()}
