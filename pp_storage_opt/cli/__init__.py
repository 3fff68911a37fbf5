"""The ``pp-storage-opt`` command: a thin shell over the public functions."""

from .run import main

__all__ = ["main"]
