"""Pure maths with no I/O: families, statistics, noise, estimators, payments, accounting."""
