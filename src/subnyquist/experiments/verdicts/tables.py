"""The verdicts as Markdown, CSV and HTML."""

from collections.abc import Sequence

import pandas as pd

from subnyquist.experiments.verdicts.evidence import Row
from subnyquist.physics.labels import markdown_table

TITLE = "The paper's claims"
PREFACE = (
    "A ratio is half the 16–84% width of the sparse method's errors over I/((S/N)√J), as an rms "
    "over Q, U and V unless stated. λ is fixed, at the value in claim 10, unless stated; a λ that "
    "is chosen for each S/N is scored on other trials than chose it. ± is one standard error, from "
    "a bootstrap over modulation sequences. A verdict rests on the measured value, so one within "
    "an error of its threshold can change with the seed."
)


def csv(rows: Sequence[Row]) -> str:
    return pd.DataFrame(rows).to_csv(index=False, lineterminator="\n")


def markdown(rows: Sequence[Row]) -> str:
    marked = [row._replace(verdict=f"**{row.verdict}**") for row in rows]
    return f"# {TITLE}\n\n{PREFACE}\n\n" + markdown_table(Row._fields, marked)


def html(rows: Sequence[Row]) -> str:
    with pd.option_context("display.max_colwidth", None):
        table = pd.DataFrame(rows).to_html(index=False, border=0, justify="left")
    return (
        f'<!doctype html>\n<meta charset="utf-8">\n<title>{TITLE}</title>\n<style>\n'
        "body { font: 15px/1.4 sans-serif; max-width: 75em; margin: 2em auto; padding: 0 1em }\n"
        "table { border-collapse: collapse }\n"
        "td, th { padding: .5em; vertical-align: top; border-bottom: 1px solid #ccc }\n"
        "td:nth-child(4) { font-weight: bold; white-space: nowrap }\n"
        f"</style>\n<h1>{TITLE}</h1>\n<p>{PREFACE}</p>\n{table}\n"
    )
