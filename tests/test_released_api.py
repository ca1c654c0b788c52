"""Every public name, member and argument of a release is still there, and still called alike."""

import pytest

from tests.public_api import describe
from tests.support import reference

RELEASED = reference("api_0.1.0")


def broken_calls(released, present):
    """The ways in which a call that the released parameters took could now fail or differ."""
    old, new = ([text.split(" ", 2) for text in texts] for texts in (released, present))
    by_name = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [entry[1] for entry in new]:
                yield f"*{name} is gone"
            continue
        if name not in by_name:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = by_name[name]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new_kind}"
        if kind != "KEYWORD_ONLY" and new_place != place:
            yield f"{name} has moved"
        if default and default != new_default:
            yield f"the default of {name} has changed"
    for name, kind, *default in new:
        if not (default or kind.startswith("VAR_") or name in [entry[0] for entry in old]):
            yield f"{name} is new, and required"


def breaks(released, present):
    for name, entry in released.items():
        if name not in present:
            yield f"{name} is gone"
            continue
        now = present[name]
        if "parameters" in entry:
            found = broken_calls(entry["parameters"], now.get("parameters", []))
            yield from (f"{name}: {fault}" for fault in found)
        elif not entry and now:
            yield f"{name} was an attribute"
        if not set(entry.get("bases", ())) <= set(now.get("bases", ())):
            yield f"{name} has lost a base class"
        for fixed in ("fields", "value"):
            if entry.get(fixed) != now.get(fixed):
                yield f"{name} has another {fixed}"


def with_inherited(released):
    inherited = {
        f"{name}.{member.partition('.')[2]}": entry
        for name, own in released.items()
        for base in reversed(own.get("bases", ()))
        for member, entry in released.items()
        if member.startswith(f"{base}.")
    }
    return inherited | released


def test_the_released_api_is_intact():
    assert list(breaks(with_inherited(RELEASED), describe())) == []


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("fit", lambda p: p[1:]),
        ("fit", lambda p: [p[1], p[0], *p[2:]]),
        ("fit", lambda p: [*p, "weights KEYWORD_ONLY"]),
        ("fit", lambda p: [text.replace("'mle'", "'mps'") for text in p]),
        ("Fit.interval", lambda p: [t.replace("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY") for t in p]),
    ],
)
def test_a_changed_signature_is_seen(name, edit):
    changed = RELEASED | {name: {"parameters": edit(RELEASED[name]["parameters"])}}
    assert list(breaks(RELEASED, changed))


def test_a_lost_member_is_seen():
    present = {name: entry for name, entry in describe().items() if name != "Weibull.sf"}
    assert list(breaks(with_inherited(RELEASED), present)) == ["Weibull.sf is gone"]
