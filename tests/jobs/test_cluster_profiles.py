import json
import os
import signal
import subprocess
import sys

import dask
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from daskmc import InputError
from daskmc.jobs.clusters.batch import BatchSystem
from daskmc.jobs.clusters.connect import job_script
from daskmc.jobs.clusters.profile import Profile

SLURM = {"type": "slurm", "cores": 2, "memory": "2GB"}


def stand_ins(folder, monkeypatch, bodies, **changes):
    """A profile's commands, as shell scripts that note their arguments in the file `calls`."""
    for command in {"scancel", "qdel", "bkill", *bodies}:
        (folder / command).write_text(f'#!/bin/sh\necho {command} "$@" >> {folder}/calls\n{bodies.get(command, "")}\n')
        (folder / command).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    return BatchSystem(Profile(**SLURM | changes)).commands()


def worker_words(folder, **changes):
    """What the job's script gives to Python."""
    (folder / "python").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (folder / "python").chmod(0o755)
    script = BatchSystem(Profile(**SLURM, python=str(folder / "python"), **changes)).script(
        "tls://127.0.0.1:1", "a", folder
    )
    return subprocess.run(["bash"], input=script, capture_output=True, text=True).stdout.splitlines()


def written(folder, **changes):
    (folder / "profile.json").write_text(json.dumps(SLURM | changes))
    return folder / "profile.json"


@pytest.mark.parametrize(
    ("name", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=2", "#SBATCH -t 01:00:00", "#SBATCH -o daskmc-logs/daskmc-%j.log"]),
        ("pbs", ["#PBS -l select=1:ncpus=2:mem=1908MB", "#PBS -l walltime=01:00:00", "#PBS -o daskmc-logs/"]),
        ("sge", ["#$ -l h_rt=01:00:00", "#$ -S /bin/bash", "#$ -o daskmc-logs/"]),
        ("lsf", ["#BSUB -n 2", "#BSUB -W 01:00", "#BSUB -o daskmc-logs/daskmc-%J.log"]),
    ],
)
def test_each_profile_gives_a_safe_script_and_writes_nothing(name, directives, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = job_script(ROOT / f"cluster/{name}.toml", 3)
    assert set(directives) <= set(script.splitlines())
    assert all(part in script for part in ["tls://", "--tls-key", "--dashboard-address 127.0.0.1:0", "3 jobs"])
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("cluster", ["threads", "local", "tcp://127.0.0.1:8786", "127.0.0.1:8786"])
def test_other_clusters_have_no_script(cluster):
    assert job_script(cluster, None) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"core": 2}, "core = 2: unknown key; did you mean 'cores'"),
        ({"type": "slrum"}, "type = 'slrum'"),
        ({"cores": 0}, "cores = 0: must be at least 1"),
        ({"memory": 4}, "memory = 4: must be a size"),
        ({"memory": "lots"}, "memory = 'lots': must be a size"),
        ({"walltime": 60}, "walltime = 60: must be text"),
        ({"processes": 3}, "processes = 3: must divide cores"),
        ({"project": "risk"}, "project = 'risk': is only for sge and lsf"),
        ({"no_worker_timeout": "soon"}, "no_worker_timeout = 'soon'"),
        ({"no_worker_timeout": "5 fortnights"}, "no_worker_timeout = '5 fortnights'"),
        ({"no_worker_timeout": 0}, "no_worker_timeout = 0"),
        ({"queue": "main\necho hello"}, "queue = .*: must be one word"),
        ({"queue": "main --exclusive"}, "queue = .*: must be one word"),
        ({"queue": "short long"}, "queue = 'short long': must be one word; only LSF"),
        ({"type": "sge", "resource_spec": "h=a -q b"}, "resource_spec = .*: must be one word"),
        ({"worker_extra_args": ["--name 'a"]}, "worker_extra_args = .* quote that is not closed"),
        ({"job_name": "a --exclusive"}, "job_name = .*: must be one word"),
        ({"log_directory": 'a"b'}, "log_directory = .*: must be a path"),
        ({"job_extra_directives": ["--qos=a\necho hello"]}, "job_extra_directives = .* must be one line"),
        ({"job_extra_directives": "--qos=a"}, "job_extra_directives = .*: must be a list"),
        ({"address": "nowhere"}, "address = 'nowhere'"),
    ],
)
def test_a_bad_profile_is_named_with_its_key(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"profile.json: {message}"):
        job_script(written(tmp_path, **changes), None)


@given(st.text("ab '\"`;&|<>()*?#\\!%é", min_size=1, max_size=12))
def test_users_text_reaches_the_worker_as_it_was_typed(tmp_path_factory, text):
    folder = tmp_path_factory.mktemp("script") / text.replace("\\", "")
    folder.mkdir(exist_ok=True)
    python = folder / "python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    profile = Profile(**SLURM, python=str(python), local_directory=f"$SCRATCH/{text}", worker_extra_args=[f"${text}"])
    script = BatchSystem(profile).script("tls://127.0.0.1:1", "job1", folder)
    environment = os.environ | {"SCRATCH": "/fast disk"}
    done = subprocess.run(["bash"], input=script, capture_output=True, text=True, env=environment, cwd=folder)
    assert {f"/fast disk/{text}", f"${text}", str(folder / "key.pem")} <= set(done.stdout.splitlines())


@pytest.mark.parametrize(
    ("name", "submit", "answer", "lister", "listing"),
    [
        ("slurm", "sbatch", "Down on 3 May\nSubmitted batch job 41", "squeue", "41\n420"),
        ("pbs", "qsub", "41.head", "qstat", "Job id  Name\n------\n41.head  daskmc  42"),
        ("pbs", "qsub", "41.head", "qstat", "41.head  daskmc  me  0 R batch\n42.head  daskmc  me  0 C batch"),
        ("slurm", "sbatch", "Job 7 is late\nSubmitted batch job 41", "squeue", "41"),
        ("sge", "qsub", 'Your job 41 ("daskmc") has been submitted', "qstat", "job-ID prior\n---\n    41 0.42"),
        ("lsf", "bsub", "Job <41> is submitted to queue <normal>.", "bjobs", "JOBID USER\n41 me PEND"),
    ],
)
def test_job_ids_are_read_from_the_schedulers_answers(tmp_path, monkeypatch, name, submit, answer, lister, listing):
    system = stand_ins(tmp_path, monkeypatch, {submit: f"echo '{answer}'", lister: f"echo '{listing}'"}, type=name)
    assert system.submit("true") == "41"
    assert system.ended(["41", "42"]) == {"42"}
    (tmp_path / lister).write_text("#!/bin/sh\nexit 1\n")
    assert system.ended(["41", "42"]) == set()


def test_reading_a_profile_leaves_ctrl_c_alone():
    code = (
        "import signal; from daskmc.jobs.clusters.connect import job_script;"
        f"job_script({str(ROOT / 'cluster/slurm.toml')!r}); print(signal.getsignal(signal.SIGINT).__name__)"
    )
    start = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a background run ignores Ctrl-C)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, preexec_fn=start)
    assert done.stdout.strip() == "default_int_handler", done.stderr


@pytest.mark.parametrize("answer", ["Submitted batch job 41 on cluster other", "41;other"])
def test_a_job_on_another_slurm_cluster_is_looked_for_and_cancelled_there(tmp_path, monkeypatch, answer):
    bodies = {"sbatch": f"echo '{answer}'", "squeue": 'case "$*" in *=other) echo "CLUSTER: other"; echo 41;; esac'}
    system = stand_ins(tmp_path, monkeypatch, bodies)
    job = system.submit("true")
    assert system.ended([job, "41", "42 on other"]) == {"41", "42 on other"}
    system.cancel([job])
    assert (tmp_path / "calls").read_text().endswith("scancel --clusters=other 41\n")


def test_a_job_on_another_pbs_server_is_looked_for_and_cancelled_there(tmp_path, monkeypatch):
    bodies = {"qsub": "echo 41.far", "qstat": 'case "$*" in @far) echo 41.far;; esac'}
    system = stand_ins(tmp_path, monkeypatch, bodies, type="pbs", queue="work@far")
    job = system.submit("true")
    assert not system.ended([job])
    system.cancel([job])
    assert (tmp_path / "calls").read_text().endswith("qdel 41.far@far\n")


def test_an_lsf_that_fails_on_an_empty_list_has_no_jobs(tmp_path, monkeypatch):
    bodies = {"bsub": "", "bjobs": "echo No unfinished job found >&2; exit 255"}
    assert stand_ins(tmp_path, monkeypatch, bodies, type="lsf").ended(["41"]) == {"41"}


def test_the_shells_variables_neither_hide_jobs_nor_overrule_the_profile(tmp_path, monkeypatch):
    for name in ["SQUEUE_PARTITION", "SBATCH_PARTITION", "SBATCH_ACCOUNT"]:
        monkeypatch.setenv(name, "9")
    bodies = {"sbatch": "echo 4$SBATCH_PARTITION$SBATCH_ACCOUNT", "squeue": '[ -n "$SQUEUE_PARTITION" ] || echo 49'}
    system = stand_ins(tmp_path, monkeypatch, bodies, queue="main")
    assert system.submit("true") == "49" and not system.ended(["49"])


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        (["--resources ssdGB=200,GPU=2"], ["--resources", "ssdGB=200,GPU=2"]),
        (
            ["--resources 'a=1 b=$2'", "--lifetime=1h --lifetime-restart"],
            ["a=1 b=$2", "--lifetime=1h", "--lifetime-restart"],
        ),
        (["--resources", "a=1 b=2", "--preload=my file.py"], ["--resources", "a=1 b=2", "--preload=my file.py"]),
        (["--host 127.0.0.1"], ["--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"]),
    ],
)
def test_an_option_and_its_value_may_be_one_item(tmp_path, items, expected):
    assert "\n".join(expected) in "\n".join(worker_words(tmp_path, worker_extra_args=items))


@pytest.mark.filterwarnings("ignore:.*has been renamed")
@pytest.mark.parametrize("names", [("worker-extra-args", "job-extra-directives"), ("extra", "job-extra")])
def test_a_sites_settings_are_used_under_either_name(tmp_path, monkeypatch, names):
    monkeypatch.setenv("LIFE", "55m")
    BatchSystem(Profile(**SLURM))  # The import loads dask-jobqueue's defaults.
    site = dict(zip(names, [["--lifetime $LIFE"], ["--qos=site"]], strict=True))
    with dask.config.set({f"jobqueue.slurm.{name}": value for name, value in site.items()}):
        assert "--lifetime\n55m" in "\n".join(worker_words(tmp_path))
        assert "#SBATCH --qos=site" in job_script(written(tmp_path))
        assert "--qos=site" not in job_script(written(tmp_path, job_extra_directives=[]))


@pytest.mark.parametrize(
    ("changes", "directive"),
    [
        ({"type": "lsf", "queue": "short long"}, '#BSUB -q "short long"'),
        ({"type": "sge", "resource_spec": "h=!(n1|n2)"}, "#$ -l h=!(n1|n2)"),
        ({"type": "sge", "queue": "*@@fast"}, "#$ -q *@@fast"),
    ],
)
def test_queues_and_resources_may_be_spelled_as_their_scheduler_does(tmp_path, changes, directive):
    assert directive in job_script(written(tmp_path, **changes)).splitlines()
