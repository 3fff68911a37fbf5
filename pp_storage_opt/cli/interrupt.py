"""Ctrl-C during ``place``: the first ends the search with the best plan so far, and a second one aborts."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread

from ..api.progress import stopped_by
from ..errors import TimeLimitError


@contextmanager
def stopping_on_ctrl_c() -> Iterator[Event]:
    """The event tells whether it was pressed. Without a plan by then, that is a ``KeyboardInterrupt``."""
    pressed = Event()
    if current_thread() is not main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed  # the signal is somebody else's
        return

    def stop(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pressed.set()
        print("\nStopping, to check the best plan so far. Ctrl-C again aborts.", file=sys.stderr)

    signal.signal(signal.SIGINT, stop)
    try:
        with stopped_by(pressed):
            yield pressed
    except TimeLimitError:
        if pressed.is_set():
            raise KeyboardInterrupt("interrupted before there was a plan") from None
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def wants_to_keep(summary: str) -> bool:
    """Show an interrupted plan and ask. Where nobody can answer, it is kept."""
    if not (sys.stdin.isatty() and sys.stderr.isatty()):
        return True
    print(f"{summary}\n\nWrite this plan? [Y/n] ", end="", file=sys.stderr, flush=True)
    return not sys.stdin.readline().strip().lower().startswith("n")
