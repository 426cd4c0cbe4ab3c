"""The study's experiments: functions from Datasets to a Dataset. The rules call them.

`paper` holds the paper's and `beyond` our own. `stages` holds the steps that several of them share,
and `verdicts` judges the paper's claims. docs/extending.md shows how to add an experiment.
"""
