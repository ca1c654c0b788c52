"""The bundled data sets and their credits."""

import csv
from importlib import resources
from typing import Any

import numpy as np

from reliajax._core.checks import require_choice
from reliajax._data.life_data import LifeData

_CREDITS = {
    "aarset_devices": "Lifetimes of 50 devices. Aarset (1987).",
    "air_conditioning": "Hours between failures in two aircraft. Proschan (1963).",
    "ball_bearings": "Millions of revolutions to failure. Lawless (1982).",
    "dukes_c": "Months of survival with Dukes' C cancer. McIllmurray and Turkie (1987).",
    "kevlar_vessels": "Stress-rupture lives of two groups of vessels. Andrews and Herzberg.",
    "psychiatric": (
        "Survival of psychiatric inpatients, taken as all observed. Klein and Moeschberger (1997)."
    ),
    "shasta_reservoir": (
        "Shares of the reservoir's capacity. California Department of Water Resources, as "
        "arranged by Fisher (2016)."
    ),
    "susquehanna_floods": "Flood levels of the Susquehanna River. Dumonceaux and Antle (1973).",
    "swedish_insurance": "Swedish third-party motor insurance. Andrews and Herzberg.",
    "wheaton_floods": "Flood exceedances of the Wheaton River. Choulakian and Stephens (2001).",
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_CREDITS)


def credit(name: str) -> str:
    """What a data set measures, and who published it."""
    require_choice("name", name, _CREDITS)
    return _CREDITS[name]


def load(name: str) -> Any:
    """A `LifeData`, or a dict of them by group. "shasta_reservoir" is a dict of its columns."""
    require_choice("name", name, _CREDITS)
    text = (resources.files("reliajax._io") / "bundled" / f"{name}.csv").read_text("utf-8")
    header, *rows = csv.reader(text.splitlines())
    columns = dict(zip(header, np.array(rows).T, strict=True))
    groups = columns.pop("group", None)
    numbers = {label: column.astype(float) for label, column in columns.items()}
    if groups is not None:
        labels = dict.fromkeys(groups.tolist())
        return {label: LifeData.complete(numbers["time"][groups == label]) for label in labels}
    if "time" not in numbers:
        return numbers
    if "event" in numbers:
        return LifeData.right_censored(numbers["time"], failed=numbers["event"])
    return LifeData.complete(numbers["time"])
