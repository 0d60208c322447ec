import pytest

from job_support import contents, run_study, write_study


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """What `study` gives when nothing disturbs it."""
    folder = write_study(tmp_path_factory.mktemp("unbroken"))
    run_study(folder)
    return contents(folder / "out")
