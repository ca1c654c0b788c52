"""The public API as plain data. Run on a release, it prints the record that later ones must meet.

python -m tests.public_api > tests/reference/api_<release>.json
"""

import enum
import inspect
import json

import reliajax as rj

PROTOCOLS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__", "_repr_html_")


def parameters(function):
    """Each parameter as "name kind" or "name kind default"."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        words = [parameter.name, parameter.kind.name]
        if parameter.default is not parameter.empty:
            words.append(repr(parameter.default))
        described.append(" ".join(words))
    return described


def is_ours(cls):
    return cls.__module__.partition(".")[0] == "reliajax"


def public_objects():
    for prefix, module in (("", rj), ("plot.", rj.plot), ("datasets.", rj.datasets)):
        yield from ((prefix + name, getattr(module, name)) for name in module.__all__)


def describe_class(name, cls, public):
    entry = {"bases": [base.__name__ for base in cls.__mro__[1:-1] if base in public]}
    entry["bases"] += [b.__name__ for b in cls.__mro__[1:-1] if b.__module__ == "builtins"]
    if issubclass(cls, enum.Enum):
        return {name: entry} | {f"{name}.{item.name}": {"value": item.value} for item in cls}
    if issubclass(cls, tuple):
        entry["fields"] = list(cls._fields)
    if not issubclass(cls, Warning):
        # Results are built by the library, and their private fields are free to change.
        arguments = parameters(cls)
        if not any(argument.startswith("_") for argument in arguments):
            entry["parameters"] = arguments
    described = {name: entry}
    owners = [base for base in cls.__mro__ if is_ours(base) or "collections" in base.__module__]
    members = {
        member for base in owners for member in (*vars(base), *inspect.get_annotations(base))
    }
    for member in sorted(members):
        if member.startswith("_") and member not in PROTOCOLS:
            continue
        value = getattr(cls, member, None)
        is_method = inspect.isfunction(value) or inspect.ismethod(value)
        described[f"{name}.{member}"] = {"parameters": parameters(value)} if is_method else {}
    return described


def describe():
    """By dotted name: the parameters of what is called, and {} for what is only read."""
    objects = dict(public_objects())
    public = [value for value in objects.values() if inspect.isclass(value)]
    described = {}
    for name, value in objects.items():
        if inspect.isclass(value):
            described |= describe_class(name, value, public)
        else:
            described[name] = {"parameters": parameters(value)} if callable(value) else {}
    return described


def without_inherited(described):
    """Less each member that a public base class has in the same form."""

    def is_inherited(name):
        owner, _, member = name.partition(".")
        bases = described[owner].get("bases", ()) if member else ()
        return any(described.get(f"{base}.{member}") == described[name] for base in bases)

    return {name: entry for name, entry in described.items() if not is_inherited(name)}


if __name__ == "__main__":
    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in without_inherited(describe()).items())
    print("{\n" + ",\n".join(lines) + "\n}")
