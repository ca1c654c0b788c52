"""Functions of a distribution to infer. Private: import the names from `reliajax`."""
