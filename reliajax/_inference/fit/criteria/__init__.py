"""One file for each estimator: what it maximises, and its covariance."""
