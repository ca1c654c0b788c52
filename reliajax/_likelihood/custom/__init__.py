"""The likelihood of an `rj.Model`, which the user wrote."""
