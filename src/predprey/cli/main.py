"""Run one command: read its arguments, call one public function, and write the result.

The result is computed and turned into text in a worker process (see `runtime.supervisor`). Only
then is it written, by this process, so that a failure or Ctrl-C leaves no partial output. The
exception is an audit, whose verdicts are printed one by one (see `verdicts`).
"""

import json
import logging
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import predprey
from predprey import output, progress, tracing
from predprey.cli.arguments import parser
from predprey.cli.verdicts import Verdict, VerdictPrinter
from predprey.errors import InputError, PredPreyError
from predprey.runtime.interrupts import uninterrupted

logger = logging.getLogger(__name__)

_STATUS_DONE = 0
_STATUS_FAILED = 1
_STATUS_BAD_INPUT = 2  # as argparse has it
_STATUS_INTERRUPTED = 130  # 128 plus the number of SIGINT, as a shell has it


class _Texts(NamedTuple):
    """All that a command has left to write once it has computed its result."""

    printed: str  # for standard output
    notes: tuple[str, ...] = ()  # for standard error
    files: Mapping[Path, str] = {}
    refusal: str = ""  # bad input that did not stop the command, but sets its exit status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command given by `argv`, or else by `sys.argv`, and return its exit status.

    Results go to standard output, and warnings and progress to standard error.
    A program that passes `argv` may have threads, and is not safe to fork: it gets no supervisor.
    """
    args = parser().parse_args(argv)
    printer = VerdictPrinter(args.json, progress.watched())
    _set_encodings(args)
    # SIGTERM is treated like Ctrl-C.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from predprey.runtime.supervisor import supervised  # here, as --help has no use for it

        work, title = partial(_work, args), f"predprey {args.command}"
        receive = printer.receive
        texts = supervised(work, title, receive) if argv is None else work(receive)
        _write(texts._replace(printed=printer.rest_of(texts.printed)))
        if texts.refusal:
            raise InputError(texts.refusal)
    except PredPreyError as error:
        print(f"predprey: {error}", file=sys.stderr)
        return _STATUS_BAD_INPUT if isinstance(error, InputError) else _STATUS_FAILED
    except KeyboardInterrupt:
        with suppress(BrokenPipeError):  # Ctrl-C has ended the reader too
            printer.interrupted()
        print("predprey: interrupted", file=sys.stderr)
        return _STATUS_INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has all it wants
        # Python flushes standard output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        signal.signal(signal.SIGTERM, previous)
    return _STATUS_DONE


def _set_encodings(args: Namespace) -> None:
    """Make sure that the standard streams can take whatever will be printed."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks Greek must not lose the result
            stream.reconfigure(errors="backslashreplace")
    if getattr(args, "csv", None) == "-" and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")  # the same bytes as --csv FILE


def _work(args: Namespace, send: Callable[[Verdict], None]) -> _Texts:
    """Compute the command's result, and return it as the texts to be written."""
    trace = tracing.shown() if args.verbose else nullcontext()
    with trace, tracing.step(logger, args.command):
        result = _audit(args, send) if args.command == "audit" else _compute(args)
        texts = _render(result, args)
    if args.command == "audit" and args.strict and result.unread:
        return texts._replace(refusal=f"these claims were not read: {', '.join(result.unread)}")
    return texts


def _audit(args: Namespace, send: Callable[[Verdict], None]) -> Any:
    """Return the audit that the arguments ask for, and send each verdict when it is ready."""
    from predprey.batch.audit import run

    options = {"changes": dict(args.set), "effort": args.effort, "jobs": args.jobs}
    # The audit repeats the warnings about its model among its notes.
    with warnings.catch_warnings(action="ignore", category=predprey.ModelWarning):
        return run(args.claims, args.out, lambda audit, id: send(Verdict.of(audit, id)), **options)


def _compute(args: Namespace) -> Any:
    """Return the result of the public function that the command stands for."""
    changes = dict(args.set)
    if args.command == "reproduce":
        options = {"figure_format": args.format, "jobs": args.jobs, "force": args.force}
        return predprey.reproduce(args.papers, out=args.out, changes=changes, **options)
    model = _load(args.model).set(changes).with_signed(*args.signed)
    match args.command:
        case "equilibria":
            return predprey.equilibria(model)
        case "thresholds":
            if len(dict(args.new_infections)) < len(args.new_infections):
                raise InputError("give --new-infections once for each state, and add up its terms")
            return predprey.thresholds(model, dict(args.new_infections))
        case "simulate":
            if args.json and args.csv == "-":
                raise InputError(
                    "--json and --csv both print to standard output: give --csv a file"
                )
            options = {"points": args.points, "backend": args.backend, "max_steps": args.max_steps}
            options |= {"max_step": args.max_step, "tolerance": args.tolerance}
            return predprey.simulate(model, args.until, start=dict(args.start), **options)
        case "global-stability":
            return predprey.global_stability(model, args.function)
        case "bifurcations":
            return predprey.bifurcations(model, *args.vary)
        case "bifurcation-curves":
            ranges = {name: (low, high) for name, low, high in args.vary}
            if len(args.vary) != 2 or len(ranges) != 2:
                raise InputError("give --vary twice, for two different parameters")
            return predprey.bifurcation_curves(model, ranges, cycles=not args.no_cycles)
        case "cycles":
            return predprey.cycles(model, longest=args.longest)
        case "orbit-diagram":
            options = {"values": args.values, "steps": args.steps, "keep": args.keep}
            return predprey.orbit_diagram(model, *args.vary, **options)
        case "lyapunov-exponents":
            return predprey.lyapunov_exponents(model, args.until)
        case "control":
            return predprey.optimal_control(model)
        case _:  # "report"
            options = {"figure_format": args.format, "title": model.name or Path(args.model).stem}
            return predprey.report(model, out=args.out, vary=args.vary, **options)


def _load(file: str) -> "predprey.Model":
    """Return the model, and print the warnings about its file whatever Python's filters say."""
    with warnings.catch_warnings(action="ignore", category=predprey.ModelWarning):
        model = predprey.load(file)
    for note in model.notes:
        progress.say(f"predprey: {Path(file).name}: {note}")
    return model


def _render(result: Any, args: Namespace) -> _Texts:
    """Return a result as a table, as JSON or as CSV, as the flags ask."""
    csv = getattr(args, "csv", None)
    if not (args.json or csv):
        return _Texts(f"{result}\n")  # a table carries its notes itself
    notes = tuple(map(str, getattr(result, "notes", ())))
    if csv == "-":
        return _Texts(result.to_csv(), notes)
    printed = json.dumps(result.to_dict(), allow_nan=False) + "\n" if args.json else ""
    return _Texts(printed, notes, {Path(csv): result.to_csv()} if csv else {})


def _write(texts: _Texts) -> None:
    """Write the notes, then the files, and then standard output."""
    for note in texts.notes:
        print(f"predprey: {note}", file=sys.stderr)
    for path, text in texts.files.items():
        output.write(path, text)
    # A file gets the whole result. A pipe or a terminal can block, so there Ctrl-C must still work.
    to_file = sys.stdout.seekable() and not sys.stdout.isatty()
    with uninterrupted() if to_file else nullcontext():
        print(texts.printed, end="", flush=True)
