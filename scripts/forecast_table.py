"""Write a forecast as .csv."""

from subnyquist.dag.job import running
from subnyquist.files.atomic import write_text
from subnyquist.forecasting.summary import csv

with running() as job:
    write_text(csv(**job.inputs), job.output(".csv"))
