"""A design file's populations, and the prevalences that weight them."""

import json

import pytest
from conftest import ROOT

from syntax_lib import InputError, next_patients
from syntax_lib._clinic.live.reading import read_trial
from syntax_lib._clinic.planning.design_files import write_design
from syntax_lib._study.config.loading import load
from syntax_lib._study.sweep.sweep import Sweep

TABLE = "subpopulation,sex,marker,prevalence\nF+,f,pos,1\nF-,f,neg,2\nM+,m,pos,3\nM-,m,neg,4\n"
LOG = "patient,subpopulation,arm,outcome\n1,F+,control,1\n2,M-,treatment,2\n3,F-,control,\n4,M+,control,\n"


def files(place, table=TABLE, **changes):
    design = {"format": 2, "algorithm": "enrichment", "horizon": 200, "populations": "by_factor"} | changes
    for name, text in {"table.csv": table, "log.csv": LOG, "design.json": json.dumps(design)}.items():
        (place / name).write_text(text)
    return place / "table.csv", place / "log.csv", place / "design.json"


@pytest.mark.slow
def test_a_planning_run_writes_labels_and_prevalences(tmp_path):
    (tmp_path / "groups.csv").write_text(TABLE)
    config = tmp_path / "mine.yaml"
    config.write_text(
        """
        seeds: [0]
        trials: 16
        environments:
          clinic:
            subpopulations: groups.csv
            noise_sd: 1
            effect_sd: 1
            populations: {everyone: {}, women: {sex: f}}
        experiments:
          - {name: plan, environments: [clinic], algorithms: [enrichment], horizons: [100]}
        """
    )
    (planned,) = Sweep(load([ROOT / "config/config.yaml", config], {}), [config]).designs.values()
    write_design(tmp_path / "plan", planned.case, 0, [0.0])
    file = tmp_path / "plan/design.json"
    stated = json.loads(file.read_text())
    assert stated["populations"] == {"everyone": ["F+", "F-", "M+", "M-"], "women": ["F+", "F-"]}
    assert [group["prevalence"] for group in stated["subpopulations"]] == pytest.approx([0.1, 0.2, 0.3, 0.4])
    table, log, _ = files(tmp_path, TABLE.replace("4\n", "9\n"))
    trial = read_trial(table, log, file)
    assert trial.protocol().prevalence == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert any("are not the design file's" in warning for warning in trial.remarks.warnings)
    file.with_name("subpopulations.csv").unlink()
    assert read_trial(None, log, file).protocol().prevalence == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_a_written_file_may_go_by_the_factors(tmp_path):
    table, log, design = files(tmp_path)
    claims = read_trial(table, log, design).protocol().claims
    named = {"everyone": (0, 1, 2, 3), "sex=f": (0, 1), "sex=m": (2, 3), "marker=neg": (1, 3), "marker=pos": (0, 2)}
    assert dict(zip(claims.labels, claims.members, strict=True)) == named
    files(tmp_path, populations={"positive": {"marker": "pos"}, "listed": ["F+"]})
    chosen = next_patients(table, log, design=design, count=38)["subpopulation"].to_pylist()
    assert (chosen.count("F+"), chosen.count("M+")) == (9, 29)


def test_nothing_stands_in_for_the_prevalences(tmp_path):
    table, log, design = files(tmp_path, "subpopulation\nF+\nF-\nM+\nM-\n", populations={"everyone": {}})
    for subpopulations in (table, None):
        with pytest.raises(InputError, match="a column `prevalence`"):
            next_patients(subpopulations, log, design=design)
    files(tmp_path, TABLE.replace("pos,1", "pos,0"), populations={"rare": ["F+"]})
    with pytest.raises(InputError, match="prevalence"):
        next_patients(table, log, design=design)
