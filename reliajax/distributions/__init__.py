"""Lifetime distributions. Private: import the names from `reliajax`."""
