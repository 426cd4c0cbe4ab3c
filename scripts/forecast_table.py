"""Write a forecast as .csv."""

from subnyquist.dag.job import command_line
from subnyquist.files.atomic import write_text
from subnyquist.forecasting.summary import csv

with command_line(__doc__) as job:
    write_text(csv(**job.inputs), job.output(".csv"))
