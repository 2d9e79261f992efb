import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from experiments.cli.app import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],  # shrinking a simulated recording takes minutes
)
settings.load_profile("seeded")
# Before NumPy is loaded. Tests run in parallel, and threads that fight for cores slow small matrices tenfold.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """Public measurements from real hardware, which are not part of the project."""
    folder = os.environ.get("CALIBENCH_DATA")
    if not folder:
        pytest.skip("CALIBENCH_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def calibench(monkeypatch, capfd, tmp_path):
    """Runs the command line in an empty folder, and returns its exit code, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr("sys.argv", ["calibench", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capfd.readouterr()

    return run
