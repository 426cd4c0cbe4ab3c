"""A Snakemake logger plugin that shows a bar in place of each job's details, and the outcome.

Warnings and errors are printed in full, and .snakemake/log still gets everything.
"""

import logging
import shutil
import sys
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from tqdm import tqdm

from subnyquist.cli import outcome

BAR = "{n_fmt} of {total_fmt} jobs |{bar}| {elapsed}"
LINES = 10
"""Where the output is not a terminal, the progress is told in this many lines."""


class LogHandler(LogHandlerBase):
    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        settings = self.common_settings
        self._wants_all = settings.dryrun or settings.verbose or settings.printshellcmds
        self._wants_all |= settings.debug_dag or bool(settings.quiet)
        self._bar: Any = None
        self._has_started = self._has_failed = self._has_finished = False
        self._files: set[Path] = set()

    def emit(self, record: logging.LogRecord) -> None:
        """Turn one of Snakemake's messages into a step of the bar, a printed line, or nothing."""
        event = getattr(record, "event", None)
        details = record.__dict__
        if event == LogEvent.WORKFLOW_STARTED:
            self._has_started = True
        elif self._wants_all:
            print(
                self.format(record), file=sys.stdout if self.common_settings.stdout else sys.stderr
            )
        elif event == LogEvent.RUN_INFO and "stats" in details:
            self._advance(0, details["stats"]["total"])
        elif event == LogEvent.PROGRESS:
            self._advance(details["done"], details["total"])
            self._has_finished = details["done"] == details["total"]
        elif event == LogEvent.JOB_INFO:
            self._files.update(map(Path, [*details["input"], *details["output"]]))
            if details.get("rule_msg"):
                self._say(details["rule_msg"])
        elif record.levelno >= logging.WARNING or self._worth_saying(record.getMessage()):
            self._has_failed |= record.levelno >= logging.ERROR
            self._say(self.format(record))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._has_finished and not self._has_failed:
            self._has_finished = False  # logging closes a handler again at exit
            print(outcome.describe(self._files), end="")
        super().close()

    def _worth_saying(self, message: str) -> bool:
        """Once the jobs run: only why the run waits or ends, and what follows a failure."""
        if not self._has_started:
            return not message.startswith("Assuming unrestricted")
        if message.startswith(
            ("Terminating", "Will exit", "Nothing to be done", "Waiting at most")
        ):
            return True
        return self._has_failed and message.startswith(
            ("Complete log", "Removing output", "Trying")
        )

    def _advance(self, done: int, total: int) -> None:
        if sys.stderr.isatty():
            if self._bar is None:
                columns, rows = shutil.get_terminal_size()  # tqdm is mute if the size is not set
                size = {"ncols": min(columns - 1, 80), "nrows": rows}
                self._bar = tqdm(total=total, bar_format=BAR, mininterval=0, miniters=1, **size)
            self._bar.total = total
            self._bar.update(done - self._bar.n)
        elif done * LINES // total > (done - 1) * LINES // total:
            self._say(f"{done} of {total} jobs done")

    def _say(self, text: str) -> None:
        tqdm.write(text, file=sys.stderr)
