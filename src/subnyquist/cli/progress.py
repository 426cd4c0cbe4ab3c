"""A Snakemake logger plugin that shows a bar in place of each job's details, and the outcome.

Warnings and errors are printed in full, and .snakemake/log still gets everything.
"""

import logging
import sys
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from tqdm import tqdm

from subnyquist.cli import outcome

BAR = "{n_fmt} of {total_fmt} jobs |{bar}| {elapsed}"
SCREEN = {"ncols": 60, "nrows": 24}
"""It is stated, since tqdm is mute on a terminal that does not know its size."""
LINES = 10
"""Where the output is not a terminal, the progress is told in this many lines."""
WAITS_OR_ENDS = ("Terminating", "Will exit", "Nothing to be done", "Waiting at most")
AFTER_FAILURE = ("Complete log", "Removing output", "Trying")
"""How those of Snakemake's plain messages begin that are still printed once the jobs run."""


class LogHandler(LogHandlerBase):
    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        settings = self.common_settings
        is_detailed = settings.verbose or settings.printshellcmds or settings.debug_dag
        self._wants_all = is_detailed or settings.dryrun or settings.quiet
        self._bar: Any = None
        self._has_started = self._has_failed = self._has_finished = False
        self._files: set[Path] = set()

    def emit(self, record: logging.LogRecord) -> None:
        """Turn one of Snakemake's messages into a step of the bar, a printed line, or nothing."""
        match vars(record):
            case {"event": LogEvent.WORKFLOW_STARTED}:
                self._has_started = True
            case _ if self._wants_all:
                stream = sys.stdout if self.common_settings.stdout else sys.stderr
                print(self.format(record), file=stream)
            case {"event": LogEvent.RUN_INFO, "stats": {"total": total}}:
                self._advance(0, total)
            case {"event": LogEvent.PROGRESS, "done": done, "total": total}:
                self._advance(done, total)
            case {"event": LogEvent.JOB_INFO, "input": inputs, "output": outputs, **job}:
                self._files.update(map(Path, [*inputs, *outputs]))
                if job.get("rule_msg"):
                    _say(job["rule_msg"])
            case _ if record.levelno >= logging.WARNING or self._is_news(record.getMessage()):
                self._has_failed |= record.levelno >= logging.ERROR
                _say(self.format(record))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._has_finished and not self._has_failed:
            self._has_finished = False  # logging closes a handler again at exit
            print(outcome.describe(self._files), end="")
        super().close()

    def _is_news(self, message: str) -> bool:
        """Once the jobs run: only why the run waits or ends, and what follows a failure."""
        if not self._has_started:
            return not message.startswith("Assuming unrestricted")
        follows_failure = self._has_failed and message.startswith(AFTER_FAILURE)
        return follows_failure or message.startswith(WAITS_OR_ENDS)

    def _advance(self, done: int, total: int) -> None:
        self._has_finished = done == total
        if sys.stderr.isatty():
            if self._bar is None:
                self._bar = tqdm(total=total, bar_format=BAR, mininterval=0, miniters=1, **SCREEN)
            self._bar.update(done - self._bar.n)
        elif done * LINES // total > (done - 1) * LINES // total:
            _say(f"{done} of {total} jobs done")


def _say(text: str) -> None:
    tqdm.write(text, file=sys.stderr)
