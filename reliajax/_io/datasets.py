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
    """List the bundled data sets.

    Returns:
        The names that `load` and `credit` take.

    Example:
        >>> rj.datasets.names()[:3]
        ['aarset_devices', 'air_conditioning', 'ball_bearings']
    """
    return list(_CREDITS)


def credit(name: str) -> str:
    """Say what a data set measures, and who published it.

    Args:
        name: One of `names()`.

    Returns:
        The description and the source.

    Raises:
        ValueError: If there is no such data set.

    Example:
        >>> rj.datasets.credit("ball_bearings")
        'Millions of revolutions to failure. Lawless (1982).'
    """
    require_choice("name", name, _CREDITS)
    return _CREDITS[name]


def load(name: str) -> Any:
    """Load a bundled data set.

    Args:
        name: One of `names()`.

    Returns:
        A `LifeData`. "air_conditioning" and "kevlar_vessels" give a dict of them by group, and
        "shasta_reservoir" a dict of its columns.

    Raises:
        ValueError: If there is no such data set.

    Example:
        >>> rj.datasets.load("ball_bearings")
        LifeData(23 units: 23 failed; Complete(n=23))
    """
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
