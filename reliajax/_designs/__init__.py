"""Life-test designs, which simulate data."""
