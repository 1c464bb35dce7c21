"""Filters, detectors and episodes: arrays in, scores out. Internal."""
