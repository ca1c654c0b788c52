"""The coordinates of an `rj.Model`: each is the link of a parameter, shifted and scaled."""

from typing import NamedTuple

from jax import Array

from reliajax._likelihood.coordinates import transforms
from reliajax._likelihood.coordinates.transforms import UNSTANDARDISED
from reliajax._model.domains import Domain
from reliajax._model.model import Model
from reliajax._model.sample_summary import Standardisation


class Rescaling(Standardisation):
    """An origin and a unit on the scale of the link, which apply in any domain."""


class ModelSummary(NamedTuple):
    """What a first, rough search of an `rj.Model`'s likelihood found."""

    rescalings: dict[str, Standardisation]  # by the path of each open site
    starts: Model  # a batch, best first


def constrain(domain: Domain, coordinate: Array, standardisation: Standardisation) -> Array:
    """`transforms.constrain`, for a standardisation that may be a `Rescaling`."""
    if isinstance(standardisation, Rescaling):
        linked = standardisation.centre + standardisation.spread * coordinate
        return transforms.constrain(domain, linked, UNSTANDARDISED)
    return transforms.constrain(domain, coordinate, standardisation)


def unconstrain(domain: Domain, value: Array, standardisation: Standardisation) -> Array:
    """The inverse of `constrain`."""
    if isinstance(standardisation, Rescaling):
        linked = transforms.unconstrain(domain, value, UNSTANDARDISED)
        return (linked - standardisation.centre) / standardisation.spread
    return transforms.unconstrain(domain, value, standardisation)
