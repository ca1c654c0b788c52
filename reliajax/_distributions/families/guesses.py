"""Helpers for a family's `_guess`, in which any parameter may be a hole or a given value."""

from collections.abc import Callable

from jax import Array

from reliajax._model.parametric import Parametric, is_open


def known_or(model: Parametric, name: str, guess: Array) -> Array:
    """The parameter's value if the user gave one, and otherwise `guess`."""
    return guess if is_open(value := getattr(model, name)) else value


def given_value(
    model: Parametric, name: str, change: Callable[[Array], Array] = lambda value: value
) -> Array | None:
    """change(the parameter), or None if it is to be estimated."""
    return None if is_open(value := getattr(model, name)) else change(value)
