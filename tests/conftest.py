import os
from pathlib import Path
from unittest.mock import patch

import pytest
from click.testing import CliRunner
from hypothesis import settings
from threadpoolctl import threadpool_limits

from onprobe.cli import main

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The tests already run one process a core. The variable is for the processes that they start."""
    with threadpool_limits(1), patch.dict(os.environ, OMP_NUM_THREADS="1"):
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of measured data, which belongs to other people and is not part of the project."""
    folder = Path(os.environ.get("ONPROBE_SHARED", Path(__file__).parents[2] / "shared")) / "data"
    if not folder.is_dir():
        pytest.skip("the measured data are absent; set ONPROBE_SHARED to their folder")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Run the command line in this process. A traceback fails the test."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
