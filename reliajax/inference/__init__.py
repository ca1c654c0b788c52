"""Likelihoods and estimators. Private: import the names from `reliajax`."""
