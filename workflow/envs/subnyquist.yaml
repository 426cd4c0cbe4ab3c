# The environment of every rule, under `snakemake --software-deployment-method conda` in a clone.
# Snakemake builds it in .snakemake/conda/, so ../.. is the clone there as it is here.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint ../../requirements.lock
      - --editable ../..
