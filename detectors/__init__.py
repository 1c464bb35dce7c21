"""Filters, detectors and episodes: arrays in, scores out. Internal."""

DETECTORS = {
    "box": "detectors.trajectory.box:Box",
    "entropy": "detectors.entropy:Entropy",
    "histogram": "detectors.histogram.detector:Histogram",
    "limit": "detectors.limit:Limit",
    "novelty": "detectors.novelty:Novelty",
    "path": "detectors.trajectory.path:Path",
    "zscore": "detectors.zscore:ZScore",
}
"""The detectors, by the `type` that a config gives them. Only those in use are imported."""

TRAINED = ("box", "path")
"""Those that work from a model. Their classes also have `Training` (the options), `Model` and `train`."""
