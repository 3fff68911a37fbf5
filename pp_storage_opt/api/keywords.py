"""A function whose keyword arguments are declared by a dataclass."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from pandapower import pandapowerNet

Fields = ParamSpec("Fields")
Declared = TypeVar("Declared")
Result = TypeVar("Result")


def with_keywords(
    declared: Callable[Fields, Declared], meanings: Mapping[str, str]
) -> Callable[[Callable[[pandapowerNet, Declared], Result]], Callable[Concatenate[pandapowerNet, Fields], Result]]:
    """Turn ``f(net, declared)`` into ``f(net, **fields)``, for callers, ``help`` and type checkers alike.

    The meanings replace the line ``**keywords`` in the docstring.
    """

    def decorate(
        function: Callable[[pandapowerNet, Declared], Result],
    ) -> Callable[Concatenate[pandapowerNet, Fields], Result]:
        own = inspect.signature(function)
        net, _ = own.parameters.values()
        signature = own.replace(parameters=[net, *inspect.signature(declared).parameters.values()])

        @wraps(function)
        def called(net: pandapowerNet, *args: Fields.args, **keywords: Fields.kwargs) -> Result:
            try:
                signature.bind(net, *args, **keywords)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(net, declared(*args, **keywords))

        lines = "\n    ".join(f"{name}: {meaning}." for name, meaning in meanings.items())
        called.__doc__ = (inspect.getdoc(function) or "").replace("**keywords", lines)
        vars(called)["__signature__"] = signature
        return called

    return decorate
