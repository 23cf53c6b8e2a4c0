"""Running an estimator: its results, and the back ends that step it."""
