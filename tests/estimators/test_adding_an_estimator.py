"""A new estimator is one file and one other line. The file here is the example in docs/code-map.md."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import PROCESS_ENVIRONMENT, ROOT

CONFIG = """
seeds: 2
trials: 50
environments: {small: {subpopulations: 4, periods: 2}}
experiments:
  - {name: mine, environments: small, horizons: 40, algorithms: mine.py, protocol: true, export_trial: true}
"""


@pytest.mark.slow
def test_it_serves_the_workflow_the_protocol_and_an_analysis(project):
    (source,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/code-map.md").read_text(), re.DOTALL)
    project.write("src/syntax_lib/_core/estimators/pooled_controls.py", source)
    project.edit("src/syntax_lib/_core/estimators/__init__.py", "_NAMES = (", '_NAMES = ("pooled_controls", ')
    project.write("mine.py", 'ESTIMATOR = "pooled_controls"\ndef allocate(trial, own):\n    return -1, 0\n')
    project.write("mine.yaml", CONFIG)
    project.run()
    assert "compared with the controls of all" in (project.results / "protocols/mine.html").read_text()

    folder = project.results / "designs/mine/small/mine-40"
    files = ["--design", folder / "design.json", "--patients", folder / "patients.csv"]
    command = [sys.executable, "-m", "syntax_lib", "analyze", *files, "--format", "json"]
    environment = PROCESS_ENVIRONMENT | {"PYTHONPATH": str(project.folder / "src")}
    analysis = json.loads(subprocess.check_output(command, env=environment))
    log = pd.read_csv(folder / "patients.csv")
    treated = log[log.arm == "treatment"].groupby("subpopulation").outcome.mean()
    rows = pd.DataFrame(analysis["rows"])
    np.testing.assert_allclose(rows.estimate, treated - log[log.arm == "control"].outcome.mean())
    np.testing.assert_allclose(rows.std_error, np.sqrt(1 / 5 + 1 / 20))
    assert rows.p_value.isna().all() and any("has no test" in note for note in analysis["notes"])
