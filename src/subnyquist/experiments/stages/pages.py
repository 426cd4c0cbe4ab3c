"""Markdown as a page of the report."""

import re

from markdown_it import MarkdownIt

HEAD = """<!doctype html>
<meta charset="utf-8">
<title>subnyquist</title>
<style>
body { font: 15px/1.4 sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse }
td, th { padding: .4em; text-align: left; border-bottom: 1px solid #ccc }
</style>
"""


def html(markdown: str) -> str:
    """The report is one file, so a picture becomes its name there, and a local link its text."""
    markdown = re.sub(r"!\[(.*?)\]\(.*?(\w+)\.png\)", r"*\1: see the figure `\2`.*", markdown)
    markdown = re.sub(r"\[([^][]*)\]\((?!http).*?\)", r"\1", markdown)
    return HEAD + MarkdownIt().enable("table").render(markdown)
