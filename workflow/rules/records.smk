from subnyquist.dag import saved_config
from subnyquist.files.atomic import require_room, write_text

# `subnyquist run` hands Snakemake one merged file, and names the user's own in this variable.
GIVEN = os.environ.get("SUBNYQUIST_CONFIG_FILES", "").split(os.pathsep)
GIVEN = [path for path in (*GIVEN, *workflow.config_settings.configfiles) if os.path.isfile(path)]
SAVED_CONFIG = saved_config.place(Path(RESULTS), GIVEN).as_posix()
FIRST_RUN = not any(Path(DATA).rglob("*.nc"))
RECORDS = os.path.abspath(".snakemake") if IMPORTED else ".snakemake"


onstart:
    # Snakemake deletes a job's old outputs before it runs, so find out now if it cannot write.
    or_stop(require_room, Path(".snakemake"), 200_000)
    for folder in (RESULTS, DATA, LOGS, COSTS, f"{RESULTS}/figures"):
        or_stop(require_room, Path(folder), 50_000_000)
    print(or_stop(saved_config.begin_run, config, Path(SAVED_CONFIG)), end="", file=sys.stderr)


onsuccess:
    # Whatever a first run has made, it has made with this config, even if it made only a part.
    if FIRST_RUN and not os.path.exists(SAVED_CONFIG):
        or_stop(write_text, saved_config.as_text(config), SAVED_CONFIG)


rule ledger:
    """Snakemake trusts an output that it has no record of. This file lives with the records and
    comes before every first step, so losing them makes the results look old, not up to date."""
    input:
        lambda w: ancient(RECORDS) if os.path.exists(rules.ledger.output[0]) else RECORDS,
    output:
        touch(LEDGER),
    priority: FIRST
    localrule: True


rule saved_config:
    """The merged config, once every result has been made with it."""
    input:
        EVERYTHING,
    output:
        SAVED_CONFIG,
    log:
        f"{LOGS}/config.log",
    benchmark:
        f"{COSTS}/config.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=config,
        code=fingerprint("save_config.py"),
    script:
        "../../scripts/save_config.py"
