"""The help pages on a narrow terminal, and the flags that messages name."""

import re

import pytest
import typer.main
import typer.rich_utils

from wavedesign.cli import COMMANDS, app
from wavedesign.formats.known_formats import FORMATS, WRITTEN, format_named

SAMPLES = "g (mT/m)\n" + "".join(f"{g}\n" for g in [0, 20, 20, 0, 0, 0, -20, -20, 0])


@pytest.mark.parametrize("name", COMMANDS)
def test_the_first_help_fits_a_screen_and_starts_with_examples(cli, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "100")
    lines = cli(name, "--help").stdout.splitlines()
    assert len(lines) <= 45 and max(map(len, lines)) <= 100
    examples = [number for number, line in enumerate(lines) if line.startswith(f"  wavedesign {name}")]
    required = next(number for number, line in enumerate(lines) if line.startswith("Required:"))
    assert len(examples) in (2, 3) and examples[-1] < required < lines.index("Common flags:")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_all_shows_every_flag_whole_and_no_python_type(cli, monkeypatch, name):
    monkeypatch.setattr(typer.rich_utils, "MAX_WIDTH", 80)
    page = cli(name, "--help-all").stdout
    assert max(map(len, page.splitlines())) <= 80 and not re.search(r"<\w+[>\[]|\[\]|{", page)
    for each in typer.main.get_command(app).commands[name].params:
        for flag in each.opts if each.param_type_name == "option" and not each.hidden else ():
            assert re.search(rf"{flag}[ ,]", page), flag


def test_the_table_of_formats_agrees_with_their_modules():
    assert tuple(name for name in FORMATS if format_named(name).write) == WRITTEN


def test_export_names_flags_that_work_in_it(cli, tmp_path):
    (tmp_path / "g.txt").write_text(SAMPLES)
    assert "Pass --file-raster" in cli("export", "g.txt", "-o", "a.mat", code=2).stderr
    cli("export", "g.txt", "-o", "a.mat", "--file-raster", "1")
    assert cli("analyze", "a.mat", "--json").json["duration"] == pytest.approx(8)
    assert "--file-raster" in cli("export", "g.txt", "-o", "b.mat", "--raster", "0.01").stderr
    assert cli("analyze", "b.mat", "--json").json["duration"] == pytest.approx(0.08)

    (tmp_path / "w_AB.txt").write_text("5\n0 0 0\n1 0 0\n0 0 0\n-1 0 0\n0 0 0\n")
    message = cli("export", "w_AB.txt", "-o", "c.mat", "--duration", "40", code=2).stderr
    assert "Pass --amplitude" in message and "--gmax" not in message
    cli("export", "w_AB.txt", "-o", "c.mat", "--duration", "40", "--amplitude", "50")
    assert "Pass --gmax" in cli("analyze", "w_AB.txt", "--duration", "40", code=2).stderr


def test_a_command_without_reading_flags_says_where_they_work(cli, tmp_path):
    (tmp_path / "g.txt").write_text(SAMPLES)
    (tmp_path / "s.csv").write_text("waveform,b,signal\ng,1,0.5\n")
    for words in (
        ["space", "--overlay", "g.txt", "--plot", "p.png"],
        ["fit", "s.csv", "--protocol", "g.txt"],
    ):
        assert re.search("--file-raster.*wavedesign export FILE", cli(*words, code=2).stderr)
