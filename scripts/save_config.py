"""Save the settings as YAML."""

from subnyquist.dag.job import running
from subnyquist.dag.saved_config import as_text
from subnyquist.files.atomic import write_text

with running() as job:
    write_text(as_text(job.plain_settings), job.output(".yaml"))
