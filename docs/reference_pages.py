"""An MkDocs hook that fills the pages of commands and of the API from the code, so they cannot differ."""

import inspect

from typer.main import get_command

import wavedesign as wd
from wavedesign.cli import app
from wavedesign.cli.first_help import FIRST_HELP

# The section for the names that each package defines. The rest are the basic types.
SECTIONS = {
    "planning": "Planning",
    "optimizer": "Design",
    "protocols": "Protocols",
    "batch": "Batches",
    "simulation": "Simulation",
    "fitting": "Fitting",
    "validation": "Validation",
    "formats": "Files",
}


def _section(name, command):
    own = FIRST_HELP[name]
    examples = [f"# {purpose}\nwavedesign {name} {words}" for purpose, words in own.examples.items()]
    lines = [f"## {name}", "", command.help, "", "```sh", *examples, "```", ""]
    lines += [f"Required: {own.required}", "", "| flag | value | meaning |", "|---|---|---|"]
    for each in command.params:
        if not getattr(each, "hidden", False):
            is_option = each.opts[0].startswith("-")
            flags = ", ".join(f"`{flag}`" for flag in each.opts) if is_option else "argument"
            cells = (flags, each.metavar or "", getattr(each, "help", None) or "")
            lines.append("| " + " | ".join(cell.replace("|", "&#124;") for cell in cells) + " |")
    return "\n".join(lines)


def _api():
    sections = {title: [] for title in (*SECTIONS.values(), "Basics")}
    for name in wd.__all__:
        item = getattr(wd, name)
        if inspect.ismodule(item):
            sections[f"wd.{name}"] = [getattr(item, inner) for inner in item.__all__]
        else:
            sections[SECTIONS.get(item.__module__.split(".")[1], "Basics")].append(item)
    lines = []
    for title, items in sections.items():
        lines.append(f"## {title}")
        for item in sorted(filter(callable, items), key=inspect.isclass):
            if inspect.isclass(item):
                # An anchor that stays when the class moves to another module.
                lines.append(f'<div id="{item.__name__}"></div>')
            lines.append(f"::: {item.__module__}.{item.__name__}")
    return "\n\n".join(lines)


def on_page_markdown(markdown, **_):
    if "<!-- commands -->" in markdown:
        sections = [_section(*each) for each in get_command(app).commands.items()]
        return markdown.replace("<!-- commands -->", "\n\n".join(sections))
    return markdown.replace("<!-- api -->", _api()) if "<!-- api -->" in markdown else markdown
