"""Write a forecast as .csv."""

from subnyquist.dag.job import running
from subnyquist.forecasting.summary import csv

with running() as job:
    job.write(csv(**job.inputs))
