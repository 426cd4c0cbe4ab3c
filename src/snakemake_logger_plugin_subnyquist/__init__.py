"""Snakemake finds a logger by its package's name. `subnyquist run` asks for this one."""

from subnyquist.cli.progress import LogHandler

__all__ = ["LogHandler"]
