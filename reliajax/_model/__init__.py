"""Parameters, their domains, holes and covariate models."""
