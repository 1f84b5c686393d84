"""The examples of the manual, the README and the help run as printed, and print what the pages say."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import manual_runs
import pytest
from typer.main import get_command

from wavedesign.cli import app
from wavedesign.cli.first_help import FIRST_HELP

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if manual_runs.BLOCK.search(page.read_text(encoding="utf-8"))
]
NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?(?:e[-+]\d+)?")


def shell_with(cli):
    def shell(script):
        if script.startswith("make "):
            # They would run these very tests, so it is enough that they exist.
            makefile = (ROOT / "Makefile").read_text()
            assert all(f"\n{target}:" in makefile for target in re.findall(r"(?m)^make (\S+)", script))
            return ""
        # A plain command runs in this process, which spares it the imports.
        parts = re.split(r"(?m)^wavedesign ([^|<>$*&;\n]*)$", script.replace("\\\n", ""))
        return "".join(
            cli(*shlex.split(part, comments=True)).output if index % 2 else manual_runs.in_shell(part)
            for index, part in enumerate(parts)
            if part.strip()
        )

    return shell


def numbers_by_words(text):
    """The numbers of each line that its words tell from all the others."""
    lines = [(" ".join(NUMBER.sub("#", line).split()), NUMBER.findall(line)) for line in text.splitlines()]
    words = [each for each, _ in lines]
    return {each: list(map(float, found)) for each, found in lines if found and words.count(each) == 1}


def assert_agree(shown, printed):
    """Another processor rounds otherwise, and a search may then choose other shells of the same merit."""
    shown, printed = numbers_by_words(shown), numbers_by_words(printed)
    shared = [words for words in shown if words in printed and not words.startswith("waveform")]
    assert len(shown.keys() & printed.keys()) >= len(shown) / 3
    moved = [words for words in shared if printed[words] != pytest.approx(shown[words], rel=0.15, abs=0.05)]
    assert len(moved) <= len(shared) / 4, moved


def test_a_number_that_has_moved_is_noticed():
    assert_agree("k  5.1  0.2\nTE 90 ms", "k  5.2  0.2\nTE 90 ms")
    for printed in ("k  7.1  0.2\nTE 90 ms", "error: no such file"):
        with pytest.raises(AssertionError):
            assert_agree("k  5.1  0.2\nTE 90 ms", printed)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    for block, printed in manual_runs.run(page, shell_with(cli)):
        assert block[2].strip(), "python docs/manual_runs.py fills in the output"
        assert_agree(block[2], printed)


@pytest.mark.thorough
def test_the_examples_of_the_help_run(cli):
    for name, own in FIRST_HELP.items():
        for words in map(str.split, own.examples.values()):
            # A plan takes a minute, and images take a scan. The studies run both, so here they only parse.
            if name == "plan" or words[0].endswith(".nii.gz"):
                get_command(app).commands[name].make_context(name, words)
            else:
                cli(name, *words)


@pytest.mark.thorough
def test_the_model_and_the_limit_of_the_guide_work_in_a_copy_of_the_package(tmp_path):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    package = shutil.copytree(ROOT / "wavedesign", tmp_path / "copy/wavedesign")
    for kind, name, code in re.findall(r'(?ms)^```\{\.(\w+)[^\n]*title="(.*?)"\}\n(.*?)^```', page):
        if kind == "diff":
            lines, text = code.splitlines(keepends=True), (package / name).read_text(encoding="utf-8")
            before = "".join(line[1:] for line in lines if not line.startswith("+"))
            assert text.count(before) == 1
            code = text.replace(before, "".join(line[1:] for line in lines))
        (package / name).write_text(code, encoding="utf-8")

    environment, results = os.environ | {"PYTHONPATH": str(package.parent)}, []
    for commands in re.findall(r"(?ms)^```\{\.text \.with-additions\}\n(.*?)^```", page):
        for command in commands.splitlines():
            words = [sys.executable, "-m", *command.split()]
            printed = subprocess.check_output(words, cwd=tmp_path, env=environment)
        results.append(json.loads(printed))
    fitted, designed = results
    assert fitted["adc"] == pytest.approx(0.4, rel=1e-4)
    assert 0.39 < designed["q_peak"] <= 0.4
