"""The verdicts as Markdown and as CSV, and Markdown as a page of the report."""

import re
from collections.abc import Sequence

import pandas as pd
from markdown_it import MarkdownIt

from subnyquist.experiments.verdicts.claims import Judged
from subnyquist.physics.labels import markdown_table

PREFACE = """# The paper's claims

A ratio is half the 16–84% width of the sparse method's errors over the ideal, I/((S/N)√J). It is an
rms over Q, U and V unless stated. "Like for like" is at the β, the λ and the iterations that the
paper's program ran. A chosen or best λ is run to convergence, and is scored on other trials than
chose it. ± is one standard error.

A measurement within two standard errors of what the claim needs is **undecided**. A claim
**holds in part** if one of its statements holds and another does not.

"""

HEAD = """<!doctype html>
<meta charset="utf-8">
<title>subnyquist</title>
<style>
body { font: 15px/1.4 sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse }
td, th { padding: .4em; text-align: left; border-bottom: 1px solid #ccc }
</style>
"""


def markdown(claims: Sequence[Judged]) -> str:
    """A table of the verdicts, and then the evidence for each."""
    rows = [(each.claim, each.paper, f"**{each.verdict}**") for each in claims]
    lines = [PREFACE + markdown_table(("claim", "paper", "verdict"), rows)]
    for each in claims:
        lines.append(f"## {each.claim}. {each.paper}\n\nVerdict: **{each.verdict}**.\n")
        for measured, needed, outcome in each.evidence:
            judgement = f" The claim needs {needed}: *{outcome}*." if outcome else ""
            lines.append(f"- {measured}.{judgement}")
        lines.append("")
    return "\n".join(lines)


def csv(claims: Sequence[Judged]) -> str:
    """A row for each claim."""
    rows = [
        {
            "claim": each.claim,
            "paper": each.paper,
            "measured": " ".join(f"{part.measured}." for part in each.evidence),
            "verdict": each.verdict,
            "criterion": "; ".join(part.needed for part in each.evidence if part.needed),
        }
        for each in claims
    ]
    return pd.DataFrame(rows).to_csv(index=False, lineterminator="\n")


def html(markdown: str) -> str:
    """The report is one file, so a picture becomes its name there, and a local link its text."""
    markdown = re.sub(r"!\[(.*?)\]\(.*?(\w+)\.png\)", r"*\1: see the figure `\2`.*", markdown)
    markdown = re.sub(r"\[([^][]*)\]\((?!http).*?\)", r"\1", markdown)
    return HEAD + MarkdownIt().enable("table").render(markdown)
