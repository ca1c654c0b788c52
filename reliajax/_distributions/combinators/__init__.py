"""One file for each way to build a distribution from others."""
