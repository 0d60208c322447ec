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
    wheel = next(tmp_path.glob("*.whl"))
    run([sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", wheel])
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info" not in name}
    files = [(path, base) for name, base in packages.items() for path in (base / name).rglob("*.*")]
    assert shipped == {str(path.relative_to(base)) for path, base in files if "__pycache__" not in path.parts}
    command = [sys.executable, "-m", "cmabc_hpc", "quadratic", "--set", "study.replicates=1"]
    assert "in 68%" in run(command, cwd=tmp_path / "site").stdout
    # The current folder comes first on the path, so the commands above and below use the installed copy.
    where = [
        sys.executable,
        "-c",
        "import cmabc_analysis as a, cmabc_hpc as h; print(a.__file__, h.__file__)",
    ]
    assert run(where, cwd=tmp_path / "site").stdout.count(str(tmp_path / "site")) == 2


def test_the_package_has_few_loose_modules():
    assert len(list((ROOT / "cmabc_hpc").glob("*.py"))) <= 4
