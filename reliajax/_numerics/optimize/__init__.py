"""Maximisers and root finders."""
