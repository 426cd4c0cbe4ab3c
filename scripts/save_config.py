"""Save the settings as YAML."""

from subnyquist.dag.job import running
from subnyquist.dag.saved_config import as_text

with running() as job:
    job.write(as_text(job.params))
