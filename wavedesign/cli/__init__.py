"""The ``wavedesign`` command. Nothing here imports JAX or NumPy until a command runs."""

import importlib
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from wavedesign import __version__
from wavedesign.cli import first_help
from wavedesign.cli.options import with_flags
from wavedesign.cli.running import guarded, tolerate_any_encoding

COMMANDS = ("plan", "design", "analyze", "space", "protocol", "simulate", "fit", "validate", "export")
_ALL_FLAGS = "help shows all flags"


class _PlainHelp:
    """Typer shows hidden arguments, and Python's types of arguments and switches. They only distract."""

    def get_params(self, context: Any) -> list[Any]:
        parameters = super().get_params(context)  # type: ignore[misc]
        for each in parameters:
            if getattr(each, "is_flag", False):
                each.metavar = ""
            if each.param_type_name == "argument":
                each.get_usage_pieces = lambda _, each=each: [] if each.hidden else [each.metavar]
                each.display_type_rich = lambda ctx: None
        return list(parameters)


class _Command(_PlainHelp, TyperCommand):
    def format_help(self, context: Any, formatter: Any) -> None:
        if context.meta.get(_ALL_FLAGS):
            super().format_help(context, formatter)
        else:
            formatter.write(first_help.page(str(self.name), str(self.help), self.params))


class _Group(_PlainHelp, TyperGroup): ...


app = typer.Typer(
    cls=_Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"wavedesign {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Design diffusion MRI gradient waveforms that tell restriction (Vω) from exchange (Γ).

    A study takes three commands: plan, export and fit. Each command's --help starts with examples.

    The exit code is 0 on success, 2 on bad input, and 3 when a request cannot be met.
    """


def _print_all_flags(context: typer.Context, asked: bool) -> None:
    if asked:
        context.meta[_ALL_FLAGS] = True
        print(context.get_help(), end="")
        raise typer.Exit


_HelpAll = Annotated[
    bool, typer.Option("--help-all", callback=_print_all_flags, is_eager=True, help="Show every flag.")
]

for _name in COMMANDS:
    _command = guarded(_name, importlib.import_module(f"wavedesign.cli.{_name}").command)
    app.command(_name, cls=_Command)(with_flags(None, {"help_all": _HelpAll})(_command))


def main() -> None:
    """Run the command line."""
    tolerate_any_encoding()
    app(prog_name="wavedesign")
