"""A pytest plugin that skips the tests not begun by $SLOW_TESTS_UNTIL, in seconds since 1970."""

import os
import time

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup() -> None:
    if time.time() > float(os.environ.get("SLOW_TESTS_UNTIL", "inf")):
        pytest.skip("CI's time is up; `make test-all` runs every test")
