"""The `syntax` command, and what it asks of the machine."""

import pytest
from conftest import PROCESS_ENVIRONMENT, syntax


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    done = syntax("init", tmp_path)
    assert done.returncode == 1 and "already holds config.yaml" in done.stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_run_names_the_line_of_broken_yaml(tmp_path):
    (tmp_path / "config.yaml").write_text("environments:\n\twide: {}\n")
    done = syntax("run", "--directory", tmp_path)
    assert done.returncode == 1 and "config.yaml, line 2: a tab" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_jobs_have_one_blas_thread(project):
    project.write(
        "mine.yaml",
        "seeds: 1\nenvironments: {a: {plugin: a.py}}\n"
        "experiments: {name: a, environments: a, horizons: 50, algorithms: syntax}",
    )
    project.write(
        "a.py",
        """from threadpoolctl import threadpool_info
def draw(random, settings):
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
    return {"baseline": random.normal("b", 25, 5)}
""",
    )
    assert len(project.summarise(env=PROCESS_ENVIRONMENT | {"OPENBLAS_NUM_THREADS": "2"})) == 1
