"""Special functions that keep their digits in both tails."""
