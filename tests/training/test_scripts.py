"""The launch scripts, against stand-ins for Slurm's and Google Cloud's commands."""

import shutil
import subprocess
from pathlib import Path

import pytest

BASH = shutil.which("bash")
SCRIPTS = Path(__file__).parents[2] / "scripts"
FLAGS = ["--config", "demo", "--workdir", "my runs/$HOME; 'a'", "--config.task.target=('a','b')"]
STAND_INS = {
    "jaxeeg": 'printf "%s\\n" "$@"',
    "srun": 'shift; exec "$@"',
    "gcloud": 'last="${!#}"; eval "${last#--command=}"',
}


@pytest.mark.skipif(BASH is None, reason="needs bash")
@pytest.mark.parametrize(
    ("script", "first", "command"),
    [
        ("slurm_folds.sbatch", ["sweep"], ["sweep"]),
        ("slurm_hosts.sbatch", [], ["train", "--distributed"]),
        ("tpu_vm.sh", ["name", "zone"], ["train", "--distributed"]),
    ],
)
def test_flags_reach_jaxeeg_unchanged(tmp_path, script, first, command):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name, body in STAND_INS.items():
        (tools / name).write_text(f"#!{BASH}\n{body}\n")
        (tools / name).chmod(0o755)
    done = subprocess.run(
        [BASH, SCRIPTS / script, *first, *FLAGS],
        env={"PATH": str(tools), "JAXEEG_VENV": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.splitlines() == [*command, *FLAGS]
