"""Priors, posteriors and Bayes estimates. Private: import the names from `reliajax`."""
