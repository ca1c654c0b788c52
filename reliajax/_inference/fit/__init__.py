"""Point estimation, with Wald and profile intervals."""
