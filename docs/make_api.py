"""Write api.md from the signatures and docstrings: `python docs/make_api.py`."""

import ast
import enum
import inspect
from pathlib import Path
from typing import Any

import reliajax as rj

# The first prefix that matches an object's module gives its section.
SECTIONS = {
    "_distributions.families": "[Families](distributions.md)",
    "_distributions.multivariate": "[Families](distributions.md)",
    "_distributions.combinators": "[Combinators](combinators.md)",
    "_distributions": "Distributions, holes and life-stress laws",
    "_model": "Distributions, holes and life-stress laws",
    "_designs": "[Designs](data.md)",
    "_data": "[Data](data.md)",
    "_io": "[Data](data.md)",
    "datasets": "[Data](data.md)",
    "_quantities": "[Quantities](fitting.md#quantities)",
    "_inference.exact": "[Exact inference](exact.md)",
    "_inference.bayes": "[Bayesian inference](bayes.md)",
    "_inference.bootstrap": "[Bootstrap](bootstrap.md)",
    "_inference.checking": "[Model checking](model-checking.md)",
    "_inference.nonparametric": "[Model checking](model-checking.md)",
    "_inference": "[Fitting](fitting.md)",
    "_likelihood": "[Fitting](fitting.md)",
    "_simulation": "[Studies](studies.md) and [planning](planning.md)",
    "_planning": "[Studies](studies.md) and [planning](planning.md)",
    "plot": "[Plots](plots.md)",
    "_core": "[Precision](jax.md#precision)",
    "_runtime": "[Precision](jax.md#precision)",
}


def call(name: str, thing: Any) -> str:
    """How it is called; just its name for a result, which users never build."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, enum.Enum | Exception)):
        return name
    parameters = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    if (
        any(p.name.startswith("_") or p.name == "args" for p in parameters)
        or thing is rj.Performance
    ):
        return name
    return name + str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def row(name: str, thing: Any) -> str:
    summary = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
    cells = (cell.replace("|", r"\|") for cell in (f"`{call(name, thing)}`", summary))
    return "| " + " | ".join(cells) + " |"


def members(cls: type) -> list[tuple[str, Any]]:
    """The public methods and properties, but for those that a public base class lists."""
    bases = [base for base in cls.__mro__[1:] if base.__name__ in rj.__all__]
    return [
        (name, member)
        for name, member in inspect.getmembers(cls)
        if not name.startswith("_")
        and name != "batch_shape"
        and not any(hasattr(base, name) for base in bases)
        and (inspect.isroutine(member) or isinstance(member, property))
        and getattr(getattr(member, "fget", member), "__module__", None)
        not in (None, "collections", "collections.abc")
    ]


def imported_from() -> dict[str, str]:
    """The private module that defines each name of `reliajax`."""
    tree = ast.parse(Path(rj.__file__).read_text("utf-8"))
    imports = (node for node in tree.body if isinstance(node, ast.ImportFrom))
    return {a.name: node.module.removeprefix("reliajax.") for node in imports for a in node.names}


def reference() -> str:
    public = [(name, getattr(rj, name)) for name in rj.__all__]
    for module in ("datasets", "plot"):
        names = getattr(rj, module).__all__
        public += [(f"{module}.{name}", getattr(getattr(rj, module), name)) for name in names]
    homes = imported_from()
    sections: dict[str, list[str]] = {title: [] for title in SECTIONS.values()}
    for name, thing in public:
        if inspect.ismodule(thing):
            continue
        module = homes.get(name, name)
        rows = sections[
            next(title for prefix, title in SECTIONS.items() if module.startswith(prefix))
        ]
        rows.append(row(name, thing))
        if inspect.isclass(thing):
            rows += [row(f"{name}.{own}", member) for own, member in members(thing)]
    if empty := [title for title, rows in sections.items() if not rows]:
        raise ValueError(f"no public name belongs to {empty}: correct the prefixes in SECTIONS")
    lines = [
        "# API reference",
        "",
        "Every public name of `reliajax`. `help()` gives the full text of each.\n"
        "Distributions, data and results also have a `batch_shape`.",
    ]
    for title, rows in sections.items():
        lines += ["", f"## {title}", "", "| Name | Purpose |", "| --- | --- |", *rows]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), "utf-8")
