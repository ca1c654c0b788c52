"""What a fit can optimise in place of the likelihood."""
