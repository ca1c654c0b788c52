"""What docs/architecture.md says of the source: its imports, classes, types and docstrings."""

import ast
import enum
import graphlib
import inspect
import re
import typing

import pytest

import reliajax as rj
from tests.public_api import is_ours, public_objects
from tests.support import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in sorted((ROOT / "reliajax").rglob("*.py"))
}
PUBLIC = {name: thing for name, thing in public_objects() if not inspect.ismodule(thing)}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}


def imports(tree):
    """Those inside functions and under TYPE_CHECKING count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield name if name in SOURCES else node.module


def annotations(tree):
    for node in ast.walk(tree):
        for field in ("annotation", "returns"):
            if (annotation := getattr(node, field, None)) is not None:
                yield ast.unparse(annotation)


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imports(tree)) & set(SOURCES) for name, tree in SOURCES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_few_annotations_hold_any():
    found = [text for tree in SOURCES.values() for text in annotations(tree)]
    assert sum(bool(re.search(r"\bAny\b", text)) for text in found) <= 0.1 * len(found)


def test_public_classes_name_the_public_module():
    assert {cls.__module__ for cls in CLASSES.values()} == {"reliajax"}


def test_nothing_dispatches_on_a_module_path():
    readers = {
        name
        for name, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr == "__module__"
    }
    assert readers == {"reliajax"}


def test_a_distribution_is_at_most_four_classes_deep():
    depths = {
        name: len(cls.__mro__) - 1
        for name, cls in CLASSES.items()
        if issubclass(cls, rj.Distribution | rj.MultivariateNuBirnbaumSaunders)
    }
    assert {name: depth for name, depth in depths.items() if depth > 4} == {}


def test_every_annotation_can_be_evaluated():
    methods = (
        m for cls in CLASSES.values() for _, m in inspect.getmembers(cls, inspect.isfunction)
    )
    functions = [*filter(inspect.isfunction, PUBLIC.values()), *methods]
    hinted = [typing.get_type_hints(f) for f in functions if not f.__name__.startswith("_")]
    assert sum(map(bool, hinted)) > len(PUBLIC)


def section(text, *titles):
    """The indented lines under any of these titles."""
    found = re.findall(rf"^(?:{'|'.join(titles)}):\n((?:(?: +.*)?\n)+)", text + "\n", re.MULTILINE)
    return "".join(found)


def undescribed(names, text):
    heads = re.findall(r"^    (\S[^:]*):", text, re.MULTILINE)
    described = {word.lstrip("*") for head in heads for word in head.split(", ")}
    return [name for name in names if name not in described]


def gaps_in_function(function):
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    names = [name for name in signature.parameters if name not in ("self", "cls")]
    yield from (f"Args lacks {name}" for name in undescribed(names, section(text, "Args")))
    if signature.return_annotation is not None and not section(text, "Returns"):
        yield "no Returns"


def gaps_in_class(cls):
    text = inspect.cleandoc(cls.__doc__ or "")
    if issubclass(cls, enum.Enum):
        names = list(cls.__members__)
    elif issubclass(cls, Warning):
        names = []
    else:
        names = [n for n in inspect.signature(cls).parameters if not n.startswith("_")]
    for name in undescribed(names, section(text, "Args", "Attributes")):
        yield f"neither Args nor Attributes has {name}"
    for name, member in inspect.getmembers(cls):
        owner = next(
            base for base in (*cls.__mro__, object) if name in vars(base) or base is object
        )
        if name.startswith("_") or not is_ours(owner):
            continue
        if inspect.isroutine(member):
            yield from (f"{name}: {gap}" for gap in gaps_in_function(member))
        elif isinstance(member, property) and not inspect.getdoc(member):
            yield f"{name}: no docstring"


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    thing = PUBLIC[name]
    assert list(gaps_in_class(thing) if name in CLASSES else gaps_in_function(thing)) == []
    assert ">>> " in thing.__doc__


def test_a_gap_in_a_docstring_is_seen():
    def function(first, second):
        """Adds.

        Args:
            first: A number, which is added to the
                second: so it is said.
        """

    assert list(gaps_in_function(function)) == ["Args lacks second", "no Returns"]
