import matplotlib
import pytest
from support import IS_LONG

from exactcell.cli import main

matplotlib.use("Agg")


def pytest_collection_modifyitems(items):
    if not IS_LONG:
        items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `exactcell ...` in an empty folder, and return its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EXACTCELL_TRACEBACK", raising=False)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run
