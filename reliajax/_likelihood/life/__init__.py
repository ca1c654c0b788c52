"""The likelihood of `LifeData`."""
