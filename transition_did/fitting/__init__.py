"""Run an estimator on the sample and its replicates, check it, and record the result."""
