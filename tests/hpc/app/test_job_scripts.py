"""`init --jobs` writes scripts that work where they are put, and loses nothing of the user's."""

import shlex
import sys

import pytest

from cmabc_hpc.app.cli.job_scripts import write_job_scripts
from cmabc_hpc.core.errors import InputError
from support import ROOT, run, run_job


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {str(path.relative_to(folder)): path.read_text() for path in paths}


def test_the_scripts_are_those_of_the_checkout_and_use_this_python(tmp_path):
    done = run_job("init", "quadratic", "--jobs", "my cluster/jobs", cwd=tmp_path)
    assert 'kind = "quadratic"' in done.stdout and "site.sh" in done.stderr
    folder = tmp_path / "my cluster" / "jobs"
    assert contents(folder) | {"site.sh": ""} == contents(ROOT / "jobs") | {"site.sh": ""}
    assert run(["bash", "-c", 'source site.sh; echo "$PYTHON"'], cwd=folder).stdout.strip() == sys.executable
    submit = shlex.split(done.stderr.splitlines()[-1])[0]
    assert "usage:" in run([submit, "--help"]).stdout


def test_a_second_call_keeps_the_site_file_and_refuses_to_replace_an_edited_script(tmp_path):
    write_job_scripts(tmp_path)
    (tmp_path / "site.sh").write_text("module load mine\n")
    (tmp_path / "study.sbatch").write_text("# mine\n")
    (tmp_path / "maps.sbatch").unlink()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"other versions of study\.sbatch\. Remove"):
        write_job_scripts(tmp_path)
    assert contents(tmp_path) == before
    (tmp_path / "study.sbatch").unlink()
    write_job_scripts(tmp_path)
    assert contents(tmp_path) == contents(ROOT / "jobs") | {"site.sh": "module load mine\n"}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "jobs").touch()
    with pytest.raises(InputError, match=r"--jobs: cannot use .*jobs"):
        write_job_scripts(tmp_path / "jobs")
