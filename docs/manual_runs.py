"""Runs the examples of the manual's pages, and renews what the pages show of their results.

    python docs/manual_runs.py [PAGE ...]

Each `sh` and `python` block of a page runs in order, in an empty folder. A block of the class `printed` holds
what the `sh` block before it printed. The tests compare those blocks with a new run, and this script rewrites
them, with the pictures that the pages show.
"""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from manual_pictures import PICTURES

DOCS = Path(__file__).parent
BLOCK = re.compile(r"^```(sh|python|\{\.text \.printed\})\n(.*?)^```", re.MULTILINE | re.DOTALL)
_COLUMNS = "100"


def in_shell(script):
    """What a script prints, with its warnings."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euc", script],
        env=os.environ | {"PATH": path, "COLUMNS": _COLUMNS, "PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, f"{script}\n{done.stdout}"
    return done.stdout


def run(page, shell=in_shell):
    """Run a page's examples in the current folder. Returns each printed block's match, with its new text."""
    names, printed, renewed = {}, "", []
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, code = block.groups()
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh":
            printed = shell(code)
        else:
            renewed.append((block, "".join(f"{line.rstrip()}\n" for line in printed.splitlines())))
    return renewed


def renew(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block, printed in reversed(run(page)):
            text = text[: block.start(2)] + printed + text[block.end(2) :]
        if page.name in PICTURES:
            PICTURES[page.name]()
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        renew((DOCS / Path(name).name).resolve())
