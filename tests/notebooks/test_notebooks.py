"""Each notebook runs from top to bottom in an empty folder, without the extras."""

import re
from pathlib import Path

import nbformat
import pytest
from notebook_pages import page
from notebook_runs import NOTEBOOKS, ROOT, WIDGET, digest, run

pytestmark = pytest.mark.thorough


def execute(name):
    """All outputs of a notebook and of its cell in further_cells, and the folder that it ran in."""
    notebook, folder = run(ROOT / "notebooks" / f"{name}.ipynb")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
    shown = page(notebook, name)
    assert str(ROOT) not in shown and "sys.modules" not in shown and "data:image/png" in shown
    return outputs, folder


def cards(outputs):
    """The headings of the results that show as a table and a plot."""
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    shown = [page for page in pages if "<table" in page and "data:image/png" in page]
    return [re.sub("<.*?>", " ", page[:300]).split()[0] for page in shown]


def printed(outputs):
    return "".join(output.get("text", "") for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_valid_stored_without_outputs_and_executed_here(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert f'execute("{path.stem}"' in re.sub(r"\(\s+", "(", Path(__file__).read_text(encoding="utf-8"))


def test_a_first_waveform():
    outputs, _ = execute("1_first_waveform")
    assert "It can be met if you drop it." in printed(outputs)
    assert cards(outputs) == ["Design", "Design", "Waveform"]
    predicted, actual = map(float, re.findall(r"change of Γ: +(\S+)", printed(outputs)))
    assert predicted == pytest.approx(actual, rel=0.02) and actual
    before, after = map(float, re.findall(r"eddy current (\S+) mT/m", printed(outputs)))
    assert before > 1 and after == 0
    assert float(re.findall(r"with it: b = (\S+)", printed(outputs))[0]) > 5


def test_a_cross_protocol():
    outputs, folder = execute("2_cross_protocol")
    assert cards(outputs)[:2] == ["Protocol", "Fit"] and len(cards(outputs)) == 3
    assert (folder / "output/cross/protocol.json").is_file()
    assert {".dvs", ".bval", ".bvec", ".txt"} <= {path.suffix for path in folder.glob("output/scan/*")}


def test_the_sliders_draw_and_survive_their_ends():
    outputs, _ = execute("3_explore_the_space")
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    assert kinds.count(WIDGET) == 2 and "image/png" in kinds
    assert "No DDE waveform reaches b = 5" in printed(outputs)
    stills = [output.data["text/html"] for output in outputs if WIDGET in output.get("data", {})]
    assert all("data:image/png" in still for still in stills)
    assert 'value="23.0"' in stills[0] and 'value="80.0"' in stills[1]


def test_from_images_to_maps():
    outputs, folder = execute("4_from_images_to_maps")
    assert cards(outputs) == ["Protocol", "Medians", "Medians"]
    found = [float(each) for each in re.findall(r"(?:diameter|k) ([\d.]+)", printed(outputs))]
    assert found[::2] == pytest.approx([13, 8], rel=0.08) and found[1::2] == pytest.approx([10, 2], abs=2)
    assert (folder / "output/maps/report.html").is_file()


def test_tensor_encoding():
    outputs, folder = execute("5_tensor_encoding")
    plain, isotropic = map(float, re.findall(r"spread (\S+)%", printed(outputs)))
    assert isotropic < plain / 2 and cards(outputs) == ["Design"]
    assert {".bin", ".dvs", ".mat"} <= {path.suffix for path in folder.glob("output/shapes/*")}


def test_stimulated_echoes():
    outputs, _ = execute("6_stimulated_echoes")
    short, long = map(float, re.findall(r"mixing = +(\d+) ms", printed(outputs)))
    assert short == 0 and long > 150 and cards(outputs) == ["Design", "Fit"]
    assert "[0.0, 50.0, 150.0, 300.0]" in printed(outputs) and "only spin echoes" in printed(outputs)


def test_plan_a_study():
    outputs, folder = execute("7_plan_a_study")
    gray, tumor = map(float, re.findall(r"needs (\S+) times", printed(outputs)))
    assert 6 < gray < 8 and 10 < tumor < 14 and cards(outputs) == ["Plan", "Plan"]
    assert float(re.findall(r"error for spheres (\S+)", printed(outputs))[0]) < 112
    assert (folder / "output/gray_matter/report.html").is_file()


def test_a_run_is_outdated_by_a_changed_or_further_file(tmp_path):
    file = tmp_path / "module.py"
    file.write_text("b = 1")
    before = digest([file])
    assert digest([file]) == before != digest([file, NOTEBOOKS[0]])
    file.write_text("b = 2")
    assert digest([file]) != before
