"""The few lines that end a run of the study: the headline ratio, the verdicts and the paths."""

import csv
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

HEADLINE = "snr_ratio/polarized/"
"""The headline's rows in numbers.csv start so, and go on with the scheme and the S/N."""
PAPERS_SCHEME = "flc_uniform"
PAPERS_SNR = 1e3
"""The highest S/N at which the paper finds a ratio of 1.5. The outcome quotes the nearest."""
MOST_NAMED = 3
"""A folder with more files than this is named in their place."""


def describe(touched: Collection[Path]) -> str:
    """From the files that a finished run has made or used. Others may be of another config."""
    current = [path for path in touched if path.exists() and "results" in path.parts]
    current = [path for path in current if "data" not in path.parts] or current
    lines = []
    for path in sorted(current, reverse=True):
        if path.name == "numbers.csv":
            lines += _headline(path)
        elif path.name == "claims.csv":
            lines.append(_tally(path))
    if current:
        lines += ["Up to date:", *(f"  {place}" for place in _places(current))]
    return "".join(f"{line}\n" for line in lines)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _headline(numbers: Path) -> list[str]:
    """The ratio of the paper's scheme at the paper's S/N, or the nearest that the study has."""
    ratios = []
    for row in _rows(numbers):
        scheme, _, snr = row["quantity"].removeprefix(HEADLINE).partition("/")
        if row["quantity"].startswith(HEADLINE) and row["value"]:
            distance = max(float(snr) / PAPERS_SNR, PAPERS_SNR / float(snr))
            ratios.append((scheme != PAPERS_SCHEME, distance, scheme, snr, float(row["value"])))
    if not ratios:
        return []
    *_, scheme, snr, ratio = min(ratios)
    return [
        f"The uncertainty of Q, U and V is {ratio:.2f} times the ideal "
        f"(sparse method, {scheme}, S/N {snr})."
    ]


def _tally(claims: Path) -> str:
    verdicts = Counter(row["verdict"] for row in _rows(claims))
    counts = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common())
    return f"{verdicts.total()} verdicts on the paper's claims. {counts}."


def _places(current: Collection[Path]) -> Iterator[str]:
    """The files of results/NAME, and its folders, with the figures first."""
    groups = defaultdict(list)
    for path in sorted(current):
        study = next((up for up in reversed(path.parents) if up.parent.name == "results"), None)
        groups[study / path.relative_to(study).parts[0] if study else path].append(path)
    for place in sorted(groups, key=lambda path: (path.name != "figures", path)):
        files = groups[place]
        if len(files) <= MOST_NAMED:
            yield from map(str, files)
            continue
        present = sum(path.is_file() for path in place.rglob("[!.]*"))
        count = f"{len(files)} of its {present}" if present > len(files) else len(files)
        yield f"{place}/  ({count} files)"
