"""Run a subcommand, and print its result or its error."""

import gc
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import StudyWarning
from .arguments import build_parser
from .exit_codes import EXIT_CODES
from .result import Result, print_json, print_text

_ALLOCATIONS_PER_COLLECTION = 50_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    args = build_parser().parse_args(argv)
    try:
        with _rare_garbage_collection():
            result = _run(args)
    except tuple(EXIT_CODES) as error:
        message = str(error) or "interrupted"
        print(f"error: {message}", file=sys.stderr)
        code = next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind))
        result = Result("", {"error": type(error).__name__, "message": message}, code=code)
    (print_json if args.json else print_text)(result)
    return result.code


def _run(args: Namespace) -> Result:
    from .commands import COMMANDS  # takes seconds, which --help and a wrong flag need not wait for

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("default", StudyWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        return COMMANDS[args.command](args)


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """The libraries are a million objects, which Python by default searches for garbage again and again."""
    before = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*before)
