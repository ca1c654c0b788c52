"""From files, frames and the bundled data sets to `LifeData`."""
