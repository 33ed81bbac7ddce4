"""The commands and their flags. Nothing heavy is imported here, so that --help is instant."""

import re
from argparse import Action, ArgumentParser, ArgumentTypeError
from pathlib import Path
from typing import Any

import predprey


def parser() -> ArgumentParser:
    """Return the parser of the whole command line."""
    top = ArgumentParser(
        prog="predprey",
        description="Analyse a population model, or re-check five predator-prey papers.",
        epilog="Exit status: 0 done, 1 a computation failed, 2 bad input, 130 interrupted.",
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_analyses(commands)
    _add_reports(commands)
    return top


def _add_analyses(commands: Any) -> None:
    """Add the commands that run one analysis of a model."""
    _command(commands, "equilibria", "all non-negative equilibria and their stability")

    summary = "R0 and growth rate of each absent group at each boundary equilibrium"
    sub = _command(commands, "thresholds", summary)
    new = "the terms of an equation that are new infections, as in 'E=b*S*I' (repeatable)"
    _add_assignments(sub, "--new-infections", new, metavar="STATE=TERMS")

    sub = _command(commands, "simulate", "a time course")
    sub.add_argument("--until", required=True, metavar="T", help="the end time")
    sub.add_argument("--points", type=int, metavar="N", help="output times (1001, or every step)")
    _add_assignments(sub, "--start", "change an initial value (repeatable)")
    sub.add_argument("--backend", choices=["auto", "heyoka", "scipy"], default="auto")
    sub.add_argument("--max-steps", type=int, default=2_000_000, metavar="N", help="step budget")
    sub.add_argument("--max-step", metavar="H", help="the longest step")
    sub.add_argument("--tolerance", metavar="TOL", help="the relative error of one step")
    csv = "write CSV to FILE, or without one to standard output"
    sub.add_argument("--csv", nargs="?", const="-", metavar="FILE", help=csv)

    summary = "whether an equilibrium attracts every positive start"
    sub = _command(commands, "global-stability", summary)
    sub.add_argument("--function", metavar="V", help="a Lyapunov function of your own to try")

    summary = "Hopf, fold, transcritical and global bifurcations in a range"
    sub = _command(commands, "bifurcations", summary)
    _add_range(sub, "the parameter and its range", required=True)

    summary = "bifurcation curves and their special points in two ranges"
    sub = _command(commands, "bifurcation-curves", summary)
    _add_range(sub, "give it twice", action="append", required=True)
    sub.add_argument("--no-cycles", action="store_true", help="skip cycles and connections")

    sub = _command(commands, "cycles", "periodic orbits with their Floquet multipliers")
    longest = "the most steps of a map's orbits (4), or the most seasons or pulses (3)"
    sub.add_argument("--longest", type=int, metavar="K", help=longest)

    summary = "where a map, or a seasonal or pulsed model, ends up at each value of a parameter"
    sub = _command(commands, "orbit-diagram", summary)
    _add_range(sub, "the parameter and its range", required=True)
    sub.add_argument("--values", type=int, metavar="N", help="how many values of the parameter")
    sub.add_argument("--steps", type=int, metavar="N", help="the steps or periods of each run")
    sub.add_argument("--keep", type=int, metavar="N", help="how many of the last to record")

    summary = "how fast the run stretches nearby directions: chaos?"
    sub = _command(commands, "lyapunov-exponents", summary)
    sub.add_argument("--until", metavar="T", help="the end time (100,000 time scales)")

    _command(commands, "control", "solve the model's [control] problem")


def _add_reports(commands: Any) -> None:
    """Add the commands that can write a folder of results."""
    summary = "every analysis of a model, as a notebook, figures and an HTML page"
    sub = _command(commands, "report", summary)
    sub.add_argument("--out", required=True, type=Path, metavar="DIR", help="the output folder")
    _add_range(sub, "a diagram (repeatable)", action="append", default=[])
    sub.add_argument("--format", choices=["png", "pdf"], default="png", help="of the figures")

    summary = "judge the claims of a paper, and find counterexamples"
    sub = _command(commands, "audit", summary, takes_model=False)
    sub.add_argument("claims", metavar="CLAIMS", help="a claims file, or the name of a shipped one")
    sub.add_argument("--out", type=Path, metavar="DIR", help="write the report and scripts")
    sub.add_argument("--strict", action="store_true", help="exit with 2 if a claim was not read")
    sub.add_argument("--effort", type=int, default=1, metavar="N", help="search N times as long")
    sub.add_argument("--jobs", type=int, metavar="N", help="claims at once (one for each core)")

    sub = _command(commands, "reproduce", "run the papers' notebooks", takes_model=False)
    sub.add_argument("papers", nargs="*", metavar="PAPER", help="which papers (all)")
    sub.add_argument("--out", required=True, type=Path, metavar="DIR", help="the output folder")
    sub.add_argument("--format", choices=["png", "pdf"], default="png", help="of the figures")
    sub.add_argument("--jobs", type=int, metavar="N", help="notebooks at once (one for each core)")
    sub.add_argument("--force", action="store_true", help="also run those that are up to date")


def _command(commands: Any, name: str, summary: str, takes_model: bool = True) -> ArgumentParser:
    """Add a command with the flags that all commands share, and return its parser."""
    sub: ArgumentParser = commands.add_parser(
        name, help=summary, description=summary, allow_abbrev=False
    )
    # argparse would take -1e-3 and -1/3 for flags.
    sub._negative_number_matcher = re.compile(r"-\.?\d")
    if takes_model:
        files = "a .toml, XPPAUT .ode or SBML .xml file, or the name of a shipped model"
        sub.add_argument("model", metavar="MODEL", help=files)
        signed = "states that may be negative (repeatable, or with commas)"
        sub.add_argument(
            "--signed", action="extend", default=[], type=_names, metavar="NAME", help=signed
        )
    _add_assignments(sub, "--set", "change a parameter (repeatable)")
    sub.add_argument("--json", action="store_true", help="print JSON in place of a table")
    sub.add_argument("--verbose", action="store_true", help="show each method that is tried")
    return sub


def _add_assignments(
    sub: ArgumentParser, flag: str, help_text: str, metavar: str = "NAME=VALUE"
) -> None:
    """Add a flag that may be repeated, and collects pairs (name, value)."""
    sub.add_argument(
        flag, action="append", default=[], type=_assignment, metavar=metavar, help=help_text
    )


def _add_range(sub: ArgumentParser, help_text: str, **options: Any) -> None:
    """Add the flag --vary NAME LOW HIGH."""
    sub.add_argument("--vary", nargs=3, metavar=("NAME", "LOW", "HIGH"), help=help_text, **options)


def _assignment(text: str) -> tuple[str, str]:
    """Return the two sides of NAME=VALUE."""
    name, sign, value = text.partition("=")
    if not (sign and name.strip() and value.strip()):
        raise ArgumentTypeError(f'"{text}" is not of the form NAME=VALUE')
    return name.strip(), value.strip()


def _names(text: str) -> list[str]:
    """Return the names in a list with commas."""
    return [name.strip() for name in text.split(",")]


class _Version(Action):
    """argparse's own action needs the version beforehand, and finding it would slow every start."""

    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        print(parser.prog, predprey.__version__)
        parser.exit()
