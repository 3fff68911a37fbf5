"""What a subcommand gives back, and how that is printed."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Result(NamedTuple):
    """What a subcommand prints as text or as JSON, the files that it wrote, and its exit code."""

    text: str
    data: dict[str, Any]
    files: Sequence[Path] = ()
    code: int = 0


def print_json(result: Result) -> None:
    """Print the result's data, files and exit code as one JSON object."""
    import pandas as pd  # not at the top, so that --help need not wait for it

    data = {**result.data, "files": list(map(str, result.files)), "exit_code": result.code}
    # pandas writes its own tables, and NaN as null.
    print(json.dumps(json.loads(pd.Series(data).to_json(double_precision=15, date_format="iso")), indent=2))


def print_text(result: Result) -> None:
    """Print the result's text, and a line for each file written."""
    if lines := [line for line in (result.text, *(f"Wrote {file}" for file in result.files)) if line]:
        encoding = sys.stdout.encoding or "utf-8"  # a Windows pipe lacks many characters
        print("\n".join(lines).encode(encoding, "replace").decode(encoding))
