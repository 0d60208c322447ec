"""`import_ahead` swallows errors, so a module that has moved would only make every job slower."""

import sys

import pytest

from support import run

SCRIPT = """
import contextlib, sys
from cmabc_hpc.app.cli import preload
from cmabc_hpc.app.cli.arguments import parse_arguments
preload.suppress = lambda *errors: contextlib.nullcontext()
preload.import_ahead(parse_arguments(["study.toml"]), is_master=sys.argv[1] == "master")
print(*sys.modules)
"""


@pytest.mark.parametrize(
    ("role", "wanted", "unwanted"),
    [
        ("master", ["cmabc_hpc.store.store"], ["matplotlib", "pyccl"]),
        (
            "worker",
            ["cmabc_hpc.models.python", "cmabc_hpc.methods.calibrated"],
            ["h5py", "matplotlib", "astropy"],
        ),
    ],
)
def test_each_role_imports_what_it_needs_without_an_error(tmp_path, role, wanted, unwanted):
    (tmp_path / "study.toml").write_text('[model]\nkind = "python"')
    loaded = set(run([sys.executable, "-c", SCRIPT, role], cwd=tmp_path).stdout.split())
    assert loaded >= set(wanted) and not loaded & set(unwanted)
