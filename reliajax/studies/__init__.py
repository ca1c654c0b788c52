"""Monte Carlo studies and test planning. Private: import the names from `reliajax`."""
