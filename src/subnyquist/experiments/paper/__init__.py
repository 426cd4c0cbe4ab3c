"""The paper's experiments, and those that ask why its results differ from ours."""
