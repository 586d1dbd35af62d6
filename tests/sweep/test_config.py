"""Configs as people write them."""

import codecs
import json

import pytest
from conftest import ROOT, fingerprints

from syntax_lib import InputError
from syntax_lib._study.config.loading import load
from syntax_lib._study.config.reference import reference, schema
from syntax_lib._study.sweep.sweep import Sweep

CLEAN = """seeds: [1, 2]
trials: 10
environments:
  wide: {subpopulations: 30}
experiments:
  - name: mine
    environments: [wide]
    horizons: [200]
    algorithms: [syntax, synthetic_design]
    lambdas: [0.001]
"""


def sweep(folder, text, **overrides):
    (file := folder / "a é.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return Sweep(load([ROOT / "config/config.yaml", file], overrides))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("[0.001]", '[1e-3, 0.001, "0.0010"]'),
        CLEAN.replace("[200]", "200"),
        CLEAN.replace("[200]", "[200.0, 2e2]"),
        CLEAN.replace("trials: 10", "trials: 010"),
        CLEAN.replace("[syntax, synthetic_design]", "[SYNTAX, Synthetic Design]"),
        CLEAN.replace("30}", "30, lower_is_better: no, noise_sd: }"),
        codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
    ],
)
def test_the_same_shards(tmp_path, text):
    assert fingerprints(sweep(tmp_path, text)) == fingerprints(sweep(tmp_path, CLEAN))


def test_merged_mappings_keep_each_files_folder(tmp_path):
    (other := tmp_path / "other").mkdir()
    (other / "t.csv").write_text("subpopulation\na\nb\n")
    (other / "first.yaml").write_text(CLEAN.replace("30}", "t.csv, effect_sd: 1}"))
    (tmp_path / "second.yaml").write_text("environments: {wide: {noise_sd: 2}}")
    assert load([other / "first.yaml", tmp_path / "second.yaml"]).cases[0].point.environment.labels == ("a", "b")


def test_an_axis_of_looks_keeps_its_released_labels(tmp_path):
    plan = sweep(tmp_path, CLEAN.replace("30}", "30, interim: [{at: [100]}, {every: 50}]}")).plan
    assert list(plan.environments) == ["wide interim=at=[100] every=None", "wide interim=at=None every=50"]


def test_command_line_values_arrive_as_text(tmp_path):
    assert sweep(tmp_path, CLEAN, seeds=["3", "4"]).config.seeds == [3, 4]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizons:", "horizon:", r"line 8: experiments\[0\].horizon: unknown key; did you mean 'horizons'"),
        ("[syntax,", "[syntx,", r"line 9: experiments\[0\].algorithms\[0\]: .*did you mean 'syntax'"),
        ("trials: 10", "trials: 10\ntrials: 20", "a é.yaml, line 3: the key 'trials' is given twice"),
        ("  wide:", "\twide:", "a é.yaml, line 4: a tab"),
        ("trials: 10", "trials:\xa010", "non-breaking space"),
        ("[200]", "[59]", "below the warm start of 60"),
        ("[0.001]", "[-1]", "0 or more"),
        ("[0.001]", "[.nan]", "finite number"),
        ("[200]", "[]", "must not be empty"),
        (
            "experiments:\n",
            "experiments:\n  - {name: Mine, environments: wide, horizons: 99, algorithms: syntax}\n",
            "two experiments",
        ),
        ("wide: {", "diminishing: {", "built in"),
        ("30}", "30000}", "from 1 to 2000"),
        ("30}", "30, periods: 101}", "less than or equal to 100"),
        ("[200]", "[2000000]", "less than or equal to 1000000"),
        ("trials: 10", "trials: 1e12", "less than or equal"),
        ("[1, 2]", "1000000", "count from 1 to 10000"),
        ("trials: 10", "trials: 10\n#" + "x" * 10**6, "larger than the limit"),
        ("30}", "absent.csv, noise_sd: 1}", "absent.csv: cannot read"),
        ("[0.001]", "[0.001]\n    threshold: {control: family_wise, level: 5}", "less than or equal to 0.5"),
    ],
    ids=lambda value: value[:30],
)
def test_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        sweep(tmp_path, CLEAN.replace(old, new))


def test_too_many_jobs(tmp_path):
    with pytest.raises(InputError, match="limit of 200,000 shards"):
        sweep(tmp_path, CLEAN.replace("[200]", str(list(range(100, 120)))), seeds=10_000)


def test_a_replaced_value_does_not_keep_the_default_files_place(tmp_path):
    single = "experiments: {name: a, environments: diminishing, horizons: 60, algorithms: own.py}"
    with pytest.raises(InputError) as refused:
        sweep(tmp_path, single)
    assert "a é.yaml, line 1" in str(refused.value) and str(tmp_path / "own.py") in str(refused.value)
    with pytest.raises(InputError, match=r"--config: experiments\[0\].horizons"):
        sweep(
            tmp_path, CLEAN, experiments={"name": "a", "environments": "wide", "horizons": "x", "algorithms": "syntax"}
        )


def test_mistakes_come_together(tmp_path):
    with pytest.raises(InputError, match="has 3 mistakes"):
        sweep(
            tmp_path,
            CLEAN.replace("trials: 10", "trials: 0").replace("syntax,", "syntx,").replace("30}", "30, noise: 1}"),
        )


def test_own_experiments_replace_the_paper(tmp_path):
    own = sweep(tmp_path, CLEAN)
    assert len(own.shards) == 4 and not any("table2" in path for path in own.outputs)
    assert any("table2" in path for path in sweep(tmp_path, "trials: 5").outputs)


def test_shared_cases_share_shards(tmp_path):
    more = "  - {name: b, environments: wide, horizons: 200, algorithms: [syntax, conventional], lambdas: [0.001, 1]}\n"
    assert len(sweep(tmp_path, CLEAN + more).shards) == 2 * (2 + 1 + 1)


def test_a_second_threshold_stays_out_of_the_dataset(tmp_path):
    more = "  - {name: b, environments: wide, horizons: 200, algorithms: syntax, lambdas: 0.001, threshold: 2}\n"
    stores = [path.split("/")[0] for path in sweep(tmp_path, CLEAN + more).shards]
    assert stores == 4 * ["shards"] + 2 * ["thresholds"]


@pytest.mark.parametrize("file", sorted((ROOT / "config").glob("*.yaml")), ids=lambda file: file.name)
def test_the_resolved_config_gives_the_same_shards(tmp_path, file):
    first = Sweep(load([file], {"results": str(tmp_path)}))
    first.write_plan(tmp_path)
    again = Sweep(load([tmp_path / "config.resolved.yaml"]))
    assert fingerprints(again) == fingerprints(first)


def test_the_schema_and_reference_follow_the_model():
    advice = "run python -m syntax_lib._study.config.reference config"

    def keys(whole):
        """How a rule is spelt varies with pydantic's version."""
        parts = (whole, *whole["$defs"].values())
        return [(key, rule["description"]) for part in parts for key, rule in part["properties"].items()]

    assert keys(json.loads((ROOT / "config/schema.json").read_text(encoding="utf-8"))) == keys(schema()), advice
    assert (ROOT / "config/README.md").read_text(encoding="utf-8") == reference(), advice


def test_a_plugin_does_not_displace_our_design_from_the_audit(tmp_path):
    plan = sweep(tmp_path, CLEAN.replace("synthetic_design", str(ROOT / "config/plugins/widest_doubt.py"))).plan
    assert [case.algorithm for case in plan.cases if case.audited] == ["syntax"]
