"""The study's experiments, one to a module. docs/extending.md shows how to add one.

`paper` holds the paper's and `beyond` our own. `common` says what an experiment is, `stages` holds
the steps that several of them share, and `verdicts` judges the paper's claims.
"""
