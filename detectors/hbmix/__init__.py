"""Empirical Bayes on the table of members by metrics. After Agarwal (2005)."""
