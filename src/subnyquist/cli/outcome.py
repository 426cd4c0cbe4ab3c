"""The few lines that end a run of the study: the headline ratio, the verdicts and the paths."""

import csv
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import groupby
from pathlib import Path

HEADLINE = r"(?m)^snr_ratio/polarized/(.+)/([^,]+),([^,\n]+)"
"""A row of numbers.csv that could be the headline, with its scheme, its S/N and its ratio."""
PAPERS_SCHEME = "flc_uniform"
PAPERS_SNR = 1e3
"""The highest S/N at which the paper finds a ratio of 1.5. The outcome quotes the nearest."""
MOST_NAMED = 3
"""A folder with more files than this is named in their place."""


def describe(touched: Collection[Path]) -> str:
    """From the files that a finished run has made or used. Others may be of another config."""
    current = [path for path in sorted(touched) if path.exists() and "results" in path.parts]
    current = [path for path in current if "data" not in path.parts] or current
    lines: list[str] = []
    for path in reversed(current):
        if path.name == "numbers.csv":
            lines += _headline(path)
        elif path.name == "claims.csv":
            lines.append(_tally(path))
    if current:
        lines += ["Up to date:", *_places(current)]
    return "".join(f"{line}\n" for line in lines)


def _headline(numbers: Path) -> Iterator[str]:
    """The ratio of the paper's scheme at the paper's S/N, or the nearest that the study has."""

    def distance(row: tuple[str, ...]) -> tuple[bool, float]:
        scheme, snr, _ = row
        return scheme != PAPERS_SCHEME, abs(math.log(float(snr) / PAPERS_SNR))

    rows = re.findall(HEADLINE, numbers.read_text(encoding="utf-8"))
    if rows:
        scheme, snr, ratio = min(rows, key=distance)
        yield (
            f"The uncertainty of Q, U and V is {float(ratio):.2f} times the ideal "
            f"(sparse method, {scheme}, S/N {snr})."
        )


def _tally(claims: Path) -> str:
    with claims.open(encoding="utf-8", newline="") as file:
        verdicts = Counter(row["verdict"] for row in csv.DictReader(file))
    counts = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common())
    return f"{verdicts.total()} verdicts on the paper's claims. {counts}."


def _places(current: list[Path]) -> Iterator[str]:
    """A line for each of the sorted files, or for a folder that holds many of them."""
    for folder, group in groupby(current, _folder):
        files = list(group)
        if len(files) <= MOST_NAMED:
            yield from (f"  {file}" for file in files)
        else:
            present = sum(map(Path.is_file, folder.rglob("[!.]*")))
            yield f"  {folder}/  ({len(files)} of its {present} files)"


def _folder(path: Path) -> Path:
    """The folder of results/NAME that holds `path`, or else `path` itself."""
    return Path(*path.parts[: path.parts.index("results") + 3])
