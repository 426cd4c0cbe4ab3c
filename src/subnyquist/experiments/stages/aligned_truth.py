"""Moved to `execution.trials`."""

from subnyquist.execution.trials import aligned_truth

__all__ = ["aligned_truth"]
