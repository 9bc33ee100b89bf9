"""The example jobs and the experiments still run."""

import tomllib

import pytest
from support import ROOT

from experiments.__main__ import DEFAULT, main

JOBS = sorted((ROOT / "experiments/jobs").glob("*.toml"))


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.stem)
def test_an_example_job_runs(job, cli, tmp_path):
    tables = tomllib.loads(job.read_text())
    command = next((name for name in ("greeks", "risk") if name in tables), "price")
    done = cli(command, job, "--set", "run.paths=1000", "--json")
    assert done.code == 0 and "stderr" in done.out, done.err
    if "sweep" in tables:
        assert cli("sweep", job, "-o", tmp_path / "out.zarr", "--dry-run", "--set", "run.paths=1000").code == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", DEFAULT)
def test_an_experiment_runs_in_quick_mode(name, tmp_path):
    main([name, "--quick", "--out", str(tmp_path)])
    assert "| --- |" in (tmp_path / "quick" / name / f"{name}.md").read_text()
