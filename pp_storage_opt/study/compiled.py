"""The compiled models that the variants of one study share."""

import pickle
from collections.abc import Callable
from hashlib import blake2b
from threading import Lock
from types import SimpleNamespace
from typing import Any, TypeVar

Given = TypeVar("Given")
Model = TypeVar("Model")
_KEPT_NODES, _MOST_KEPT = 10_000, 32  # a model takes about 20 kB a node


class CompiledModels:
    """Each is known by the whole content of what it was compiled from, so a wrong one cannot be returned."""

    def __init__(self) -> None:
        self._models: dict[bytes, Any] = {}
        self._lock = Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy, such as a worker's, starts empty."""
        return CompiledModels, ()

    def get(self, compile_: Callable[[Given], Model], given: Given, nodes: int) -> Model:
        """``compile_(given)``, unless that is among the last few."""
        key = _digest(given)
        with self._lock:
            model = self._models.pop(key, None)
        model = model or compile_(given)
        with self._lock:
            self._models[key] = model
            for old in list(self._models)[: -min(max(_KEPT_NODES // nodes, 1), _MOST_KEPT)]:
                del self._models[old]
        return model


def _digest(given: object) -> bytes:
    digest = blake2b()
    pickler = pickle.Pickler(SimpleNamespace(write=digest.update), protocol=5)
    pickler.fast = True  # equal content gives equal bytes, whichever objects it shares
    pickler.dump(given)
    return digest.digest()
