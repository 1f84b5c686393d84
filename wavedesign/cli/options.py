"""Flags that several commands share.

Quantities arrive as text, since they may carry a unit. The library parses and checks them, so a
flag, a table cell and a Python argument behave alike.
"""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

Command = Callable[..., None]


def option(*names: str, help: str, metavar: str = "X", panel: str | None = None) -> Any:
    """A flag whose help text states its own default."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel=panel)


def given(**values: Any) -> dict[str, Any]:
    """The options that the user set, so that the library's defaults hold for the rest."""
    return {name: value for name, value in values.items() if value is not None and value is not False}


def text_flag(help: str, metavar: str = "X", panel: str | None = None, *names: str) -> object:
    """The annotation of an optional flag with a value, for `with_flags`."""
    return Annotated[str | None, option(*names, help=help, metavar=metavar, panel=panel)]


def one_of(names: Iterable[str]) -> str:
    """The help of a flag that takes one of a table's names. The first is the default."""
    first, *others, last = names
    return f"{', '.join([f'{first} (default)', *others])} or {last}."


def with_flags(argument: str | None, flags: Mapping[str, object]) -> Callable[[Command], Command]:
    """Add a group of flags to a command. Those that the user sets reach it as one dictionary.

    Args:
        argument: The command's parameter that takes the dictionary. None if the flags act by themselves.
        flags: Each flag's annotation, by its key. Decorators may be stacked, if their keys differ.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: object) -> None:
            own = given(**{name: values.pop(name) for name in flags})
            command(**({argument: own} if argument else {}), **values)

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [each for each in own if each.name != argument] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
            for name, flag in flags.items()
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, metavar="N", help="Seed of the random numbers.")]
Plot = Annotated[Path | None, option(help="Save a figure (.png, .pdf or .svg).", metavar="FILE")]

ScannerName = Annotated[
    str | None,
    option(
        "--scanner",
        help="A known system, or a TOML file. Flags override it.",
        metavar="NAME",
        panel="Scanner",
    ),
]
Gmax = Annotated[
    str | None, option(help="Highest gradient amplitude. Default 80.", metavar="mT/m", panel="Scanner")
]
Slew = Annotated[str | None, option(help="Highest slew rate. Default 70.", metavar="T/m/s", panel="Scanner")]
Raster = Annotated[
    str | None, option(help="Time between samples. Default 0.01.", metavar="ms", panel="Scanner")
]

EtaDiameter = Annotated[
    str | None,
    option(help="Diameter of the cylinder that ηd refers to. Default 20.", metavar="µm", panel="η"),
]
EtaDiffusivity = Annotated[
    str | None,
    option(help="Diffusivity in the cylinder that ηd refers to. Default 2.", metavar="µm²/ms", panel="η"),
]
EtaRate = Annotated[
    str | None, option(help="Exchange rate that ηk refers to. Default 20.", metavar="1/s", panel="η")
]

Family = text_flag("fwf (default), sde, dde, ogse-cos or ogse-sin.", "NAME")


def check_plot(plot: Path | None) -> Path | None:
    """Refuse a figure that cannot be written, before any long work. Matplotlib is imported only for one."""
    if plot is None:
        return None
    from wavedesign.plots.style import check_figure_path

    return check_figure_path(plot)
