"""Choosing a command, and turning whatever happens in it into a message and an exit status."""

import argparse
import contextlib
import difflib
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import bsjax
from bsjax.cli import terminal
from bsjax.cli.commands import COMMANDS

BAD_INPUT, FAULT, INTERRUPTED, BROKEN_PIPE = 2, 3, 130, 141

_ABOUT = "Statistics of fatigue life and material strength."
_EXAMPLES = (
    "bsjax fit --example aluminium",
    "bsjax fit lab.csv --model sn-weibull --basis B --at 300",
    "bsjax report lab.xlsx -o report.html",
    "bsjax fit --help",
)
_STATUSES = "exit status: 0 a result, 1 a fit that cannot be trusted, 2 bad input, 3 a fault in bsjax"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # The usage is a screenful, which would push the message out of sight.
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee '{self.prog} --help'.\n")


def _layout(examples: Iterable[str]) -> dict[str, Any]:
    return {
        "epilog": "\n".join(["examples:", *(f"  {line}" for line in examples), "", _STATUSES]),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # An abbreviation that works today would break when an option is added.
    }


def build_parser(commands: Iterable[str] = COMMANDS) -> argparse.ArgumentParser:
    """The parser of these commands."""
    parser = _Parser(prog="bsjax", description=_ABOUT, **_layout(_EXAMPLES))
    parser.add_argument("--version", action="version", version=f"bsjax {bsjax.__version__}")
    choices = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name in commands:
        summary, examples, add_arguments, _ = COMMANDS[name]
        command = choices.add_parser(name, help=summary, description=summary, **_layout(examples))
        add_arguments(command)
        command.set_defaults(parser=command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status.

    Without ``argv`` this is the program itself, which reads ``sys.argv`` and keeps compiled code on disk.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        gc.set_threshold(100_000)  # Importing and tracing make many objects and little garbage.
    with terminal.guarded(), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            status = _run(words, cached=argv is None)
            sys.stdout.flush()
            return status
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:
            terminal.discard_output()
            return BROKEN_PIPE
        except Exception as error:
            if os.environ.get("BSJAX_TRACEBACK"):
                raise
            return _explain(error)


def _run(words: list[str], *, cached: bool) -> int:
    first = words[0] if words else "--help"
    if first not in COMMANDS and not first.startswith("-"):
        near = difflib.get_close_matches(first, COMMANDS, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise ValueError(f"unknown command {first!r}.{hint} Choose from: {', '.join(COMMANDS)}")
    parser = build_parser()
    if not words:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    try:
        args, unknown = parser.parse_known_args(words)
        if unknown:
            args.parser.error(f"unrecognised arguments: {' '.join(unknown)}")
    except SystemExit as stop:
        return int(stop.code or 0)
    args.words = words
    COMMANDS[args.command].check(args)
    # Only from here on is JAX imported.
    _use_all_cores()
    with importlib.import_module("bsjax.cli.cache").in_use() if cached else contextlib.nullcontext():
        return int(importlib.import_module(f"bsjax.cli.{args.command}").run(args))


def _use_all_cores() -> None:
    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", "")
    if not chosen:
        with contextlib.suppress(RuntimeError):  # A program that calls main may have started JAX.
            bsjax.use_all_cores()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    terminal.warn(str(message))


def _explain(error: Exception) -> int:
    status, text = BAD_INPUT, str(error)
    if isinstance(error, OSError) and error.strerror:
        text = error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in text:
        text = "there is not enough memory for this; ask for fewer replicates or use less data"
    elif not isinstance(error, ValueError | OSError):
        status = FAULT
        text = f"a fault in bsjax ({type(error).__name__}: {text}). Set BSJAX_TRACEBACK=1 to see where."
    print(f"bsjax: error: {text}", file=sys.stderr)
    return status
