"""What ``--help`` shows of each command: examples, what it requires, and its common flags.

``--help-all`` shows every flag.
"""

import re
import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

_WIDEST = 100
_FLAG_COLUMN = 26


class FirstHelp(NamedTuple):
    """One command's page.

    Attributes:
        examples: The arguments of each, by what it does.
        required: What the command cannot run without.
        common: The flags to list, in this order.
    """

    examples: Mapping[str, str]
    required: str
    common: str


_SCANNER = "--scanner --gmax --slew"

FIRST_HELP = {
    "plan": FirstHelp(
        {
            "Gray matter in 15 minutes, with 30 slices of EPI": (
                "--tissue gray-matter --scanner prisma --slices 30 --snr 60 --snr-te 100 -o study"
            ),
            "Cells of your own size, for a sequence of your own": (
                "--model cells --diameter 10 --k 8 --t2 80 --snr 150 --excitation 3 --readout-lead 15"
            ),
        },
        "--snr, and either --tissue or --model with the tissue's values and --t2.",
        f"--tissue --model --for --k --diameter --t1 --t2 --minutes --snr --snr-te {_SCANNER} --pns-model "
        "--matrix --thickness --slices --family --compare --output --json",
    ),
    "design": FirstHelp(
        {
            "The best waveform at Γ = 23 ms and τ = 17 ms": "--gamma 23 --tau 17 -o waveform.txt",
            "For a scanner and an echo time, with a figure": (
                "--gamma 27 --tau 12 --scanner prisma --te 120 --plot waveform.png"
            ),
            "Plain diffusion encoding at the shortest echo time": (
                "--gamma free --tau free --b 2 --scanner prisma --te shortest"
            ),
        },
        "--gamma, and --tau or --vomega. A table given as --targets can hold them in place of the flags.",
        f"--gamma --tau --vomega --b --family --shape {_SCANNER} --duration --pause --te --mixing "
        "--null-moments --pns-max --pns-model --targets --output --plot --json",
    ),
    "analyze": FirstHelp(
        {
            "Print a waveform's metrics, and draw it": "waveform.txt --plot waveform.png",
            "Predict its nerve stimulation on a GE system": "waveform.txt --pns-model premier",
        },
        "A source. If the file does not state its units or its timing, an error names the flag to add.",
        "--pns-model --pns-axis --time-unit --gradient-unit --raster --gmax --duration --before --pause "
        "--after --physical --hold --plot --json",
    ),
    "space": FirstHelp(
        {
            "What pairs of pulses reach at b = 5 ms/µm²": "--family sde --b 5 --plot space.png",
            "Free waveforms beside them, on your scanner": (
                "--family fwf,sde --scanner prisma --edge-points 24 --plot space.png"
            ),
        },
        "Nothing. By default it maps free waveforms at b = 5 ms/µm² on the paper's scanner.",
        f"--family --b --shape {_SCANNER} --duration --pause --te --eta-d-max --eta-k-max --edge-points "
        "--overlay --output --plot --json",
    ),
    "protocol": FirstHelp(
        {
            "The widest cross that your scanner can play": "--scanner prisma -o cross",
            "Waveforms at points (Γ, τ) of your own": "--points 11,19 23,36 35,19 23,17 -o protocol",
            "A published protocol": "--preset fexi -o fexi",
        },
        "Nothing, but without -o the protocol is only printed.",
        f"--b --points --preset --family --shapes --match-sizes {_SCANNER} --duration --pause --te --mixing "
        "--pns-max --pns-model --table --output --plot --json",
    ),
    "simulate": FirstHelp(
        {
            "Cylinders of 6 µm that exchange water at 10 s⁻¹": (
                "protocol --diameter 6 --k 10 --engine bloch-torrey -o signals.csv"
            ),
            "Gray matter": "protocol --geometry neurites --k 33 -o neurites.csv",
        },
        "A source, and --diameter for every geometry but neurites and free.",
        "--geometry --diameter --k --fraction --diffusivity --diffusivity-out --spread --orientation --t1 "
        "--b --engine --walkers --seed --output --json",
    ),
    "fit": FirstHelp(
        {
            "A table of signals, with the paper's model": "signals.csv --plot fit.png",
            "The same with another model": "neurites.csv --protocol protocol --model neurites",
            "The images of a planned study": "dwi.nii.gz --protocol study -o maps",
        },
        "A table or images. Images also need --protocol or --volumes, or else .bval and .delta files.",
        "--model --protocol --fix --fraction --diffusivity --s0 --snr --volumes --bval --bvec --delta "
        "--small-delta --waveforms --mask --sigma --output --plot --json",
    ),
    "validate": FirstHelp(
        {
            "Bias and precision for some sizes and rates": (
                "protocol --diameter 4,8 --k 2,10 --engine bloch-torrey -o report"
            ),
            "Two models on gray matter": (
                "protocol --geometry neurites --fraction 0.35 --k 20,50 --model cumulant,neurites"
            ),
        },
        "A source. The default grid of 95 tissues takes a while, unless you give --engine bloch-torrey.",
        "--geometry --diameter --k --fraction --snr --t2 --model --fit-tissue --engine --walkers --b "
        "--output --json",
    ),
    "export": FirstHelp(
        {
            "A Pulseq sequence, with its b-table and a page of checks": (
                "waveform.txt --b 1,3 --directions 6 -o scan.seq"
            ),
            "Files for Siemens' free-waveform sequence": "protocol --format fwf,dvs --directions 6 -o shapes",
            "Only the b-table": "protocol --format fsl --directions 6 -o table",
        },
        "A source. A planned study needs nothing else, since its folder holds the volumes and the imaging.",
        "--format --b --directions --b0 --interleave --scanner --site --pns-model --te --tr --fov --matrix "
        "--thickness --slices --acceleration --output --json",
    ),
}


def _entry(parameter: Any, width: int) -> Iterator[str]:
    """A flag or an argument, with its help beside it."""
    flags = ", ".join(parameter.opts) if parameter.param_type_name == "option" else ""
    name = f"  {flags} {parameter.metavar or ''}" if flags else f"  {parameter.metavar}"
    indent = " " * _FLAG_COLUMN
    if len(name) >= _FLAG_COLUMN:
        yield name
        name = ""
    first = name.ljust(_FLAG_COLUMN)
    yield from textwrap.wrap(
        parameter.help, width, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    )


def _command_lines(command: str, width: int) -> list[str]:
    """As a shell continues a long one. Lines break only before a flag."""
    first, *flags = re.split(r" (?=-)", command)
    lines = [f"  {first}"]
    for flag in flags:
        if len(f"{lines[-1]} {flag} \\") > width:
            lines[-1] += " \\"
            lines.append("     ")
        lines[-1] += f" {flag}"
    return lines


def page(name: str, summary: str, parameters: Sequence[Any]) -> str:
    """The first help of a command, from its docstring and its Click parameters."""
    own, width = FIRST_HELP[name], min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    shown = [each for each in parameters if not each.hidden]
    arguments = [each for each in shown if each.param_type_name == "argument"]
    by_flag = {flag: each for each in shown for flag in each.opts}
    common = [by_flag[flag] for flag in own.common.split()]

    def wrapped(text: str, indent: str = "") -> list[str]:
        return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)

    lines = [" ".join(["Usage: wavedesign", name, "[OPTIONS]", *(each.metavar for each in arguments)]), ""]
    lines += [*wrapped(summary), "", "Examples:"]
    for purpose, words in own.examples.items():
        lines += [f"  # {purpose}", *_command_lines(f"wavedesign {name} {words}", width)]
    lines += ["", *wrapped(f"Required: {own.required}", "  "), "", "Common flags:"]
    for each in (*arguments, *common):
        lines += _entry(each, width)
    return "\n".join([*lines, "", f"--help-all lists all {len(shown) - len(arguments)} flags."])
