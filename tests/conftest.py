import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

from wavedesign.cli import app

# Sharing compiled code between test processes and runs keeps the suite quick.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# The test processes already fill the cores, and waiting BLAS threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


class DocstringExamples:
    """They lie outside this folder, where only a plugin reaches them."""

    def pytest_itemcollected(self, item):
        if isinstance(item, pytest.DoctestItem):
            item.add_marker("thorough")

    @pytest.fixture(autouse=True)
    def _in_an_empty_folder(self, request):
        if isinstance(request.node, pytest.DoctestItem):
            request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


def pytest_configure(config):
    config.pluginmanager.register(DocstringExamples())


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("WAVEDESIGN_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("WAVEDESIGN_REFERENCE_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder and check its exit code. With --json, `.json` holds the object."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        arguments = [str(argument) for argument in arguments]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == code, result.output
        if "--json" in arguments:
            result.json = json.loads(result.stdout)
        return result

    return run
