"""A `Shared` parameter that joins nothing where the user is likely to think that it does."""

from collections import Counter
from collections.abc import Sequence

from reliajax._core.warnings import warn
from reliajax._likelihood.likelihood import Likelihoods
from reliajax._likelihood.types import Member
from reliajax._model.fields import Shared
from reliajax._model.parametric import sites


def warn_of_lone_sharing(models: Sequence[Member], samples: Likelihoods) -> None:
    """One model on one sample is exempt, as the model of a joint fit is often fitted alone too."""
    if len(models) > 1:
        advice = "Write the same name in each model that is to share it"
    elif samples[0].batch_shape:
        advice = (
            "The samples of a batch are fitted separately; for one estimate from all, "
            "give a tuple of models and a tuple of samples"
        )
    else:
        return
    shared = [site for site in sites(tuple(models)) if isinstance(site.value, Shared)]
    uses = Counter(site.name for site in shared)
    for site in shared:
        if uses[site.name] == 1 and site.declared.domain.tied(site.owner) is None:
            warn(f"Shared({site.name!r}) appears once, and so joins nothing. {advice}", UserWarning)
