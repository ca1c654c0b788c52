"""Class methods of `LifeData` whose work is done by a higher layer.

A design draws a `LifeData` and the reader returns one, so both import it. Yet
`LifeData.type_ii` must make a design, and `LifeData.from_frame` must use the reader. To avoid a
circle of imports, such a method keeps its signature and its docstring, and hands the work on:

    return implementation_of(cls.type_ii)(failures, n=n)

The higher layer supplies the work, in `_designs/observed.py` or `_io/read.py`:

    @implements(LifeData.type_ii)
    def type_ii(cls, failures, *, n): ...

mypy checks both against the method's signature. `reliajax/__init__.py` imports both modules, so
every implementation is in place before a user can call it.
"""

import inspect
import types
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_IMPLEMENTATIONS: dict[str, Callable[..., Any]] = {}


def implements(method: Callable[P, R]) -> Callable[[Callable[Concatenate[Any, P], R]], None]:
    """Register the decorated function as the body of a class method. It is given the class."""

    def register(function: Callable[Concatenate[Any, P], R]) -> None:
        _IMPLEMENTATIONS[method.__name__] = function

    return register


def implementation_of(method: Callable[P, R]) -> Callable[P, R]:
    """The registered body of a class method, bound to the same class."""
    assert inspect.ismethod(method)
    return types.MethodType(_IMPLEMENTATIONS[method.__name__], method.__self__)
