"""The launch scripts, against stand-ins for Slurm's and Google Cloud's commands."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

BASH = shutil.which("bash")
SCRIPTS = Path(__file__).parents[2] / "scripts"
pytestmark = pytest.mark.skipif(BASH is None, reason="needs bash")
FLAGS = ["--config", "demo", "--workdir", "my runs/$HOME; 'a'", "--config.task.target=('a','b')"]
STAND_INS = {
    "jaxeeg": 'printf "%s\\n" "$@"',
    "srun": 'shift; exec "$@"',
    "gcloud": 'last="${!#}"; eval "${last#--command=}"',
}


def install(folder, programs):
    tools = folder / "bin"
    tools.mkdir()
    for name, body in programs.items():
        (tools / name).write_text(f"#!{BASH}\n{body}\n")
        (tools / name).chmod(0o755)
    return tools


@pytest.mark.parametrize(
    ("script", "first", "command"),
    [
        ("slurm_folds.sbatch", ["sweep"], ["sweep", "--no-wait"]),
        ("slurm_folds.sbatch", ["audit"], ["audit"]),
        ("slurm_hosts.sbatch", [], ["train", "--distributed", "--no-wait"]),
        ("tpu_vm.sh", ["name", "zone"], ["train", "--distributed"]),
    ],
)
def test_flags_reach_jaxeeg_unchanged(tmp_path, script, first, command):
    tools = install(tmp_path, STAND_INS)
    done = subprocess.run(
        [BASH, SCRIPTS / script, *first, *FLAGS],
        env={"PATH": str(tools), "JAXEEG_VENV": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.splitlines() == [*command, *FLAGS]


@pytest.mark.parametrize(
    ("script", "signum", "then"),
    [
        ("slurm_folds.sbatch", signal.SIGUSR1, ["saved", "requeue 7"]),
        ("slurm_hosts.sbatch", signal.SIGUSR1, ["saved", "requeue 7"]),
        ("slurm_folds.sbatch", signal.SIGTERM, ["saved"]),
    ],
)
def test_the_time_limit_saves_and_requeues_but_a_cancel_only_saves(tmp_path, script, signum, then):
    programs = STAND_INS | {
        "jaxeeg": "trap 'echo saved; exit 143' TERM; echo $$ > pid; sleep 0.2; echo started\n"
        "while true; do sleep 0.05; done",
        "scancel": 'kill -TERM "$(< pid)"',
        "scontrol": 'echo "$@"',
    }
    variables = {"PATH": f"{install(tmp_path, programs)}:{os.defpath}", "SLURM_JOB_ID": "7"}
    with subprocess.Popen(
        [BASH, SCRIPTS / script, "train"],
        env=variables,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
    ) as job:
        assert job.stdout.readline() == "started\n"
        job.send_signal(signum)
        assert job.communicate(timeout=60)[0].splitlines() == then
