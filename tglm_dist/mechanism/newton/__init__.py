"""The default estimator: private Newton steps on clipped sums."""
