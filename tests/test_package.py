import shutil
import sys
import zipfile

import pytest

from support import ROOT, run


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    source, packages = tmp_path / "source", {"cmabc_hpc": ROOT, "cmabc_analysis": ROOT / "analysis"}
    for name in ("cmabc_hpc", "analysis"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source])
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = {name for name in wheel.namelist() if ".dist-info" not in name}
    files = [(path, base) for name, base in packages.items() for path in (base / name).rglob("*.*")]
    assert shipped == {str(path.relative_to(base)) for path, base in files if "__pycache__" not in path.parts}
    command = [sys.executable, "-m", "cmabc_hpc", "quadratic", "--set", "study.replicates=1"]
    assert "in 68%" in run(command, cwd=tmp_path / "site").stdout
