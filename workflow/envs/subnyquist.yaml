# The environment of every rule, under `snakemake --software-deployment-method conda` in a clone.
# rules/common.smk puts the clone's own path in the place of the relative ones.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint ../../requirements.lock
      - --editable ../..
