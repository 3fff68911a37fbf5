"""The command line that the benchmarks share: a fresh process per name, and a Markdown table."""

import argparse
import resource
import subprocess
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

import psutil

ROOT = Path(__file__).parents[1]


def run(
    module: str,
    names: Collection[str],
    header: list[str],
    measure: Callable[[str, float], list[str]],
    limit: int = 120,
    on_request: Collection[str] = (),
    summary: Callable[[list[dict[str, str]]], str] | None = None,
) -> None:
    """Print a row of ``measure(name, time_limit_s)`` per name. The exit code is 1 if any failed.

    What ``measure`` prints follows the table, and then the ``summary`` of its rows.
    """
    parser = argparse.ArgumentParser(prog=f"python -m {module}", epilog=f"names: {', '.join(names)}")
    parser.add_argument("names", nargs="*", help="default: all")
    parser.add_argument("--time-limit", type=float, default=limit, help=f"seconds for each run (default: {limit})")
    parser.add_argument("--in-process", action="store_true", help="measure here, and show any traceback")
    args = parser.parse_args()
    if unknown := set(args.names) - {*names, *on_request}:
        parser.error(f"unknown names: {', '.join(sorted(unknown))}")
    if args.in_process:
        for name in args.names or names:
            _print_row([name, *measure(name, args.time_limit)])
        return
    _print_row(header)
    _print_row(["---"] * len(header))
    outputs = [_in_fresh_process(module, name, args.time_limit) for name in args.names or names]
    for lines in outputs:
        if len(lines) > 1:
            print("", *lines[:-1], sep="\n")
    if summary:
        rows = [lines[-1][2:-2].split(" | ") for lines in outputs if lines]
        print("", summary([dict(zip(header, row, strict=True)) for row in rows]), sep="\n")
    sys.exit(not all(outputs))


def peak_mb() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


@contextmanager
def memory_samples() -> Iterator[list[int]]:
    """Samples of the resident bytes of this process and its workers together."""
    samples, done, me = [0], Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.5):
            with suppress(psutil.NoSuchProcess):
                samples.append(sum(process.memory_info().rss for process in (me, *me.children(recursive=True))))

    Thread(target=watch, daemon=True).start()
    yield samples
    done.set()


def _in_fresh_process(module: str, name: str, time_limit_s: float) -> list[str]:
    """The lines that it prints, of which the row is the last; none if it fails."""
    command = [sys.executable, "-m", module, name, "--in-process", f"--time-limit={time_limit_s}"]
    patience_s = 3 * time_limit_s + 60  # loading and the power flows come on top of the limit
    try:
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=patience_s)
    except subprocess.TimeoutExpired:
        _print_row([name, f"FAILED: stopped after {patience_s:g} s"])
        return []
    if done.returncode:
        print(done.stderr, file=sys.stderr)
        _print_row([name, f"FAILED with exit code {done.returncode}"])
        return []
    print(done.stdout.splitlines()[-1], flush=True)
    return done.stdout.splitlines()


def _print_row(cells: list[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)
