"""Where a search begins.

`families.starts` fills the holes of a model from a summary of its sample, and
`summaries.summary_for` says what a component sees of that sample. Both dispatch on the type of the
model. Importing the modules below registers the types that need their own.
"""

from reliajax._likelihood.starts import (  # noqa: F401
    cure_fraction,
    generated,
    multi_component,
    multivariate,
    shifted,
    step_stress,
)
