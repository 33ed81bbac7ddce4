"""Run one command: each is a thin call of one public function."""

import json
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import predprey
from predprey import output
from predprey.cli.arguments import parser
from predprey.errors import InputError, PredPreyError


def main(argv: Sequence[str] | None = None) -> int:
    """Results go to standard output, and warnings and progress to standard error."""
    args = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks Greek must not lose the result
            stream.reconfigure(errors="backslashreplace")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _show(_compute(args), args)
    except PredPreyError as error:
        print(f"predprey: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("predprey: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def _compute(args: Namespace) -> Any:
    changes = dict(args.set)
    if args.command == "reproduce":
        options = {"figure_format": args.format, "jobs": args.jobs, "force": args.force}
        return predprey.reproduce(args.papers, out=args.out, changes=changes, **options)
    model = predprey.load(args.model).set(changes)
    match args.command:
        case "equilibria":
            return predprey.equilibria(model)
        case "simulate":
            if args.json and args.csv == "-":
                raise InputError(
                    "--json and --csv both print to standard output: give --csv a file"
                )
            options = {"points": args.points, "backend": args.backend, "max_steps": args.max_steps}
            return predprey.simulate(model, args.until, start=dict(args.start), **options)
        case "global-stability":
            return predprey.global_stability(model, args.function)
        case "bifurcations":
            return predprey.bifurcations(model, *args.vary)
        case "cycles":
            return predprey.cycles(model)
        case "control":
            return predprey.optimal_control(model)
        case _:
            return predprey.report(model, out=args.out, vary=args.vary, figure_format=args.format)


def _show(result: Any, args: Namespace) -> None:
    csv = getattr(args, "csv", None)
    if args.json or csv:  # a table carries its notes itself
        for note in getattr(result, "notes", ()):
            print(f"predprey: {note}", file=sys.stderr)
    if csv == "-":
        sys.stdout.write(result.to_csv())
    elif csv:
        output.write(Path(csv), result.to_csv())
    if args.json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    elif not csv:
        print(result)
    sys.stdout.flush()
