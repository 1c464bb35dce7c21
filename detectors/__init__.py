"""Filters, detectors and episodes: arrays in, scores out. Internal."""

DETECTORS = {
    "box": "detectors.trajectory.box:Box",
    "cusum": "detectors.cusum:Cusum",
    "ellipsoid": "detectors.ellipsoid.detector:Ellipsoid",
    "entropy": "detectors.entropy:Entropy",
    "ewma": "detectors.ewma:Ewma",
    "filling": "detectors.filling:Filling",
    "hbmix": "detectors.hbmix.detector:Hbmix",
    "histogram": "detectors.histogram.detector:Histogram",
    "joint": "detectors.joint:Joint",
    "limit": "detectors.limit:Limit",
    "novelty": "detectors.novelty.detector:Novelty",
    "path": "detectors.trajectory.path:Path",
    "scan": "detectors.scan.detector:Scan",
    "seasonal": "detectors.seasonal:Seasonal",
    "signature": "detectors.signature.detector:Signature",
    "ssa": "detectors.ssa:Ssa",
    "stuck": "detectors.stuck:Stuck",
    "trend": "detectors.trend:Trend",
    "wavelet": "detectors.wavelet:Wavelet",
    "zscore": "detectors.zscore:ZScore",
}
"""The detectors, by the `type` that a config gives them. Only those in use are imported."""

TRAINED = ("box", "ellipsoid", "path", "signature")
"""Those that work from a model. Their classes also have `Training` (the options), `Model` and `train`."""

COMPARING = ("entropy", "hbmix", "scan")
"""Those that set members against each other. The collector can run them across nodes."""
