# The jobs run the installed package. In a clone that should be the clone's own src/subnyquist.
import sys

import subnyquist

INSTALLED, OWN = Path(subnyquist.__file__).resolve().parent, (ROOT / "src/subnyquist").resolve()


def sources(package):
    return {path.relative_to(package): path.read_bytes() for path in package.rglob("*.py")}


if OWN.is_dir() and OWN != INSTALLED:
    NOTICE = (
        f"this Snakefile runs against another installed copy of subnyquist, {INSTALLED}, so edits "
        f"in {OWN} have no effect. To use the clone, run `python3 run.py` or `pip install -e .` in it."
    )
    if sources(OWN) != sources(INSTALLED):
        print(f"error: {NOTICE} The two copies differ.", file=sys.stderr)
        sys.exit(2)
    print(f"note: {NOTICE}", file=sys.stderr)
