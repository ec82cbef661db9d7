import gc
import os
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, on the cores of the other workers

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

QUICK_FOLDERS = {"core", "judge", "logs", "protocols", "raw", "rotation"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name in QUICK_FOLDERS:
            item.add_marker(pytest.mark.quick)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The tests and all that they import stay to the end, and searching them for garbage would take long."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session")
def test_data():
    """The folder that holds `captures/` and `corpus/`: real files, which belong to their authors."""
    folder = os.environ.get("IMU_TEST_DATA")
    if not folder:
        pytest.skip("set IMU_TEST_DATA to the folder that holds captures/ and corpus/")
    return Path(folder)


def _failed_if_skipped(report):
    """CI installs everything, so a skip there would hide a test that never ran."""
    if report.skipped and os.environ.get("IMU_TEST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped, and IMU_TEST_NO_SKIPS is set: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped((yield))


@pytest.fixture(autouse=True)
def _own_environment():
    """A command that runs in this process sets variables for its workers, which other tests' programs must not get."""
    with mock.patch.dict(os.environ):
        yield
