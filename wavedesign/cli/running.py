"""What happens around every command: the compilation cache, warnings, errors and exit codes."""

import functools
import io
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from wavedesign._runtime.cache import use_compilation_cache
from wavedesign.cli.output import print_json, print_metrics, tell
from wavedesign.errors import InfeasibleError, WavedesignError, WavedesignWarning
from wavedesign.formats.reading_options import COMMAND


def tolerate_any_encoding() -> None:
    """Let a terminal that has no Γ or µ show another character, in place of an error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def guarded(name: str, command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command, so that expected failures end in one message and an exit code."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        use_compilation_cache()
        running = COMMAND.set(name)
        with warnings.catch_warnings():
            warnings.simplefilter("default", WavedesignWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            try:
                command(**options)
            except InfeasibleError as error:
                tell(f"infeasible: {error.reason}")
                if options.get("as_json"):
                    nearest = error.nearest and error.nearest.metrics.as_dict()
                    print_json(
                        {"status": "infeasible", "reason": error.reason, "proven": error.proven}
                        | {"nearest": nearest}
                    )
                elif error.nearest:
                    print_metrics(
                        error.nearest.metrics.as_dict(), "The nearest design, which was not written:"
                    )
                raise typer.Exit(3) from None
            except BrokenPipeError:
                raise
            except (WavedesignError, OSError) as error:
                tell(f"error: {error}")
                if options.get("as_json"):
                    print_json({"status": "error", "reason": str(error)})
                raise typer.Exit(2) from None
            finally:
                COMMAND.reset(running)

    return run
