import matplotlib
import pytest

from exactcell.cli import main

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests that are marked long")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long", default=False):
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
