"""Run a subcommand, and print its result or its error."""

import json
import sys
import warnings
from collections.abc import Sequence

import pandas as pd

from ..errors import StudyWarning
from .arguments import build_parser
from .commands import COMMANDS, Result
from .exit_codes import EXIT_CODES


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    args = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("default", StudyWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            result = COMMANDS[args.command](args)
    except tuple(EXIT_CODES) as error:
        message = str(error) or "interrupted"
        print(f"error: {message}", file=sys.stderr)
        code = next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind))
        result = Result("", {"error": type(error).__name__, "message": message}, code=code)
    if args.json:
        data = {**result.data, "files": list(map(str, result.files)), "exit_code": result.code}
        # pandas writes its own tables, and NaN as null.
        print(json.dumps(json.loads(pd.Series(data).to_json(double_precision=15, date_format="iso")), indent=2))
    elif lines := [line for line in (result.text, *(f"Wrote {file}" for file in result.files)) if line]:
        encoding = sys.stdout.encoding or "utf-8"  # a Windows pipe lacks many characters
        print("\n".join(lines).encode(encoding, "replace").decode(encoding))
    return result.code
