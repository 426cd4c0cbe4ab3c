"""Compare results/paper with results/reference (check), or replace the reference (refresh).

check-paper compares only the numbers behind the paper's own six figures.
"""

import csv
import math
import re
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import xarray as xr
from quotes import requote

from subnyquist.experiments.stages import number_table

ROOT = Path(__file__).parents[1]
FRESH, REFERENCE = ROOT / "results/paper", ROOT / "results/reference"
KEPT = ("numbers.csv", "claims.*[dv]", "comparison.*", "figures/*.png")
OF_THE_PAPER = ("seeing_spectrum", "distributions", "lambda_sweep", "snr_ratio", "controls")
"""The summaries behind its six figures."""
DOCS = (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))

# The seed is the same, so only rounding differs between machines. These leave room for it to
# tip a trial over a threshold, and are well below the Monte Carlo errors of 2% and more.
RELATIVE = 0.005
ABSOLUTE = {"/coverage": 0.005, "/band_coherence": 0.0005}
"""For shares of 1. Where nothing is recovered, a coherence is 0 within an error of 0.0003, and a
trial that converges one step later changes it by a large part of itself."""
LEAST_LAMBDAS = re.compile(r"lambda_grid/\w+/(1e2/1e-6|1e3/1e-7|1e4/1e-8)")
RELATIVE_AT_LEAST_LAMBDAS = 0.02
"""There FISTA takes thousands of iterations, which amplify rounding. Changing the counts' last bit
on one machine moves these numbers by up to 0.9%."""


def rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def numbers(folder: Path) -> dict[str, float]:
    return {row["quantity"]: float(row["value"]) for row in rows(folder / "numbers.csv")}


def moved(new: Mapping[str, float], old: Mapping[str, float]) -> Iterator[str]:
    for name in {**old, **new}:
        absolute = next((own for part, own in ABSOLUTE.items() if part in name), 1e-12)
        relative = RELATIVE_AT_LEAST_LAMBDAS if LEAST_LAMBDAS.fullmatch(name) else RELATIVE
        if name not in new or name not in old:
            yield f"{name} is {'new' if name in new else 'gone'}"
        elif not math.isclose(new[name], old[name], rel_tol=relative, abs_tol=absolute):
            yield f"{name} moved from {old[name]:g} to {new[name]:g}"


def differences(fresh: Path, reference: Path) -> Iterator[str]:
    yield from moved(numbers(fresh), numbers(reference))
    now, before = (
        {(row["claim"], row["paper"]): row["verdict"] for row in rows(folder / "claims.csv")}
        for folder in (fresh, reference)
    )
    for claim in {**before, **now}:
        if now.get(claim) != before.get(claim):
            yield f"claim {claim[0]} went from {before.get(claim)!r} to {now.get(claim)!r}"
    for path in sorted(_files(fresh) ^ _files(reference)):
        yield f"{path} is in only one of {fresh.name} and {reference.name}"


def stale_quotes() -> Iterator[str]:
    values = numbers(REFERENCE)
    for doc in DOCS:
        for number, line in enumerate(doc.read_text(encoding="utf-8").splitlines(), 1):
            if (renewed := requote(line, values)) != line:
                yield f"{doc.relative_to(ROOT)}, line {number}, should read: {renewed}"


def _files(folder: Path) -> set[Path]:
    return {path.relative_to(folder) for pattern in KEPT for path in folder.glob(pattern)}


def _quantities(names: Iterable[str]) -> dict[str, list[str]]:
    """The variables of each summary that the numbers with these `names` come from."""
    found = defaultdict(list)
    for summary, variable in sorted({tuple(name.split("/")[:2]) for name in names}):
        found[summary].append(variable)
    return found


def _numbers_in(folder: Path, like: Iterable[str]) -> dict[str, float]:
    """Read from the summaries in `folder`, for the variables that the names `like` belong to."""
    quantities = _quantities(like)
    summaries = {name: xr.load_dataset(folder / f"data/{name}.nc") for name in quantities}
    return number_table.numbers(summaries, quantities).to_dict()


def stale_summaries() -> Iterator[str]:
    """The committed summaries must hold the committed numbers."""
    committed = numbers(REFERENCE)
    for problem in moved(_numbers_in(REFERENCE, committed), committed):
        yield f"in results/reference/data, {problem}"


def check() -> int:
    agreed = f"All {len(numbers(FRESH))} numbers and every verdict"
    return _report([*differences(FRESH, REFERENCE), *stale_summaries(), *stale_quotes()], agreed)


def check_paper() -> int:
    """numbers.csv needs the whole study, so these are read from their summaries."""
    old = {key: value for key, value in numbers(REFERENCE).items() if key.startswith(OF_THE_PAPER)}
    new = _numbers_in(FRESH, old)
    return _report(list(moved(new, old)), f"All {len(new)} numbers of the paper's figures")


def _report(problems: list[str], agreed: str) -> int:
    if problems:
        print(*problems, "If this is intended, run: python3 run.py refresh", sep="\n")
    else:
        print(f"{agreed} agree with results/reference.")
    return 1 if problems else 0


def refresh() -> int:
    values = numbers(FRESH)
    texts = {doc: requote(doc.read_text(encoding="utf-8"), values) for doc in DOCS}
    shutil.rmtree(REFERENCE, ignore_errors=True)
    for name in [*_files(FRESH), *(Path(f"data/{name}.nc") for name in _quantities(values))]:
        (REFERENCE / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(FRESH / name, REFERENCE / name)
    for doc, text in texts.items():
        doc.write_text(text, encoding="utf-8")
    print("Refreshed. Look at the figures, and read the sentences around each number that moved.")
    return 0


if __name__ == "__main__":
    action = {"check": check, "check-paper": check_paper, "refresh": refresh}.get(
        " ".join(sys.argv[1:])
    )
    sys.exit(action() if action else "usage: reference.py check | check-paper | refresh")
