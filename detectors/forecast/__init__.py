"""The `forecast` detector asks whether a sample is far from what the series' past suggests."""
