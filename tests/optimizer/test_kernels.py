import json
import os
import shutil
import subprocess
import sys

import pytest

import wavedesign as wd


@pytest.mark.thorough
def test_stored_traces_give_the_same_design_and_damaged_ones_are_replaced(tmp_path):
    expected = wd.design(23, 36).metrics.b
    cache = shutil.copytree(
        os.environ["JAX_COMPILATION_CACHE_DIR"], tmp_path / "cache", ignore=shutil.ignore_patterns(".*")
    )
    command = [sys.executable, "-m", "wavedesign", "design", "--gamma", "23", "--tau", "36", "--json"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    assert json.loads(subprocess.check_output(command, env=environment))["b"] == expected
    traces = list((cache / "wavedesign-traces").iterdir())
    for each in traces:
        each.write_bytes(b"damaged")
    assert json.loads(subprocess.check_output(command, env=environment))["b"] == expected
    assert any(each.read_bytes() != b"damaged" for each in traces)
