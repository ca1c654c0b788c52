"""Life data and test designs. Private: import the names from `reliajax`."""
