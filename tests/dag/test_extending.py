"""The examples of docs/extending.md, applied to a copy of the project and run."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from test_workflow import copy_project, python

from subnyquist.cli.shipped import ROOT

PAGE = (ROOT / "docs/extending.md").read_text(encoding="utf-8")


def apply(project, language, block):
    """A block's first line names its file."""
    heading, body = block.split("\n", 1)
    path = project / heading.split()[1]
    if language == "diff":
        lines = body.splitlines(keepends=True)
        old = "".join(line[1:] for line in lines if line[0] == " ")
        text = path.read_text(encoding="utf-8")
        assert text.count(old) == 1
        body = text.replace(old, "".join(line[1:] for line in lines))
    path.write_text(body, encoding="utf-8")


def test_the_examples_add_a_scheme_an_experiment_and_a_method(tmp_path):
    project, touched = copy_project(tmp_path), []
    for section in PAGE.split("\n## Add ")[1:]:
        touched.append(0)
        for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", section):
            if language == "sh":
                python(project, "-m", *shlex.split(block))
            else:
                apply(project, language, block)
                touched[-1] += 1
    assert touched == [1, 4, 2]

    rows = xr.load_dataset(project / "three.nc")["modulation"]
    np.testing.assert_array_equal(rows[:30:10, 1:], np.eye(3))
    for steps in (1, 4, 16):
        smearing = xr.load_dataset(project / f"results/paper/data/smearing/steps_{steps}.nc")
        assert smearing["ratio"] == pytest.approx((1.5 * steps) ** 0.5, rel=0.15)
    stokes = pd.read_csv(project / "proxy.csv")["stokes"]
    np.testing.assert_allclose(stokes, [1, 1.2e-3, 5e-3, 1e-3], atol=5e-4)
