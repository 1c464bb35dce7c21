"""The filters, detectors and episodes take arrays and give scores. This package is internal."""

DETECTORS = {
    "box": "edgewatch.detectors.trajectory.box:Box",
    "cusum": "edgewatch.detectors.cusum:Cusum",
    "cycle": "edgewatch.detectors.cycle:Cycle",
    "density": "edgewatch.detectors.density:Density",
    "dtw": "edgewatch.detectors.trajectory.dtw:Dtw",
    "duty": "edgewatch.detectors.duty:Duty",
    "ellipsoid": "edgewatch.detectors.ellipsoid.detector:Ellipsoid",
    "entropy": "edgewatch.detectors.entropy:Entropy",
    "ewma": "edgewatch.detectors.ewma:Ewma",
    "filling": "edgewatch.detectors.filling:Filling",
    "forecast": "edgewatch.detectors.forecast.detector:Forecast",
    "gecko": "edgewatch.detectors.trajectory.gecko:Gecko",
    "hbmix": "edgewatch.detectors.hbmix.detector:Hbmix",
    "histogram": "edgewatch.detectors.histogram.detector:Histogram",
    "joint": "edgewatch.detectors.joint:Joint",
    "limit": "edgewatch.detectors.limit:Limit",
    "modes": "edgewatch.detectors.modes.detector:Modes",
    "neighbours": "edgewatch.detectors.neighbours:Neighbours",
    "novelty": "edgewatch.detectors.novelty.detector:Novelty",
    "path": "edgewatch.detectors.trajectory.path:Path",
    "restart": "edgewatch.detectors.restart:Restart",
    "scan": "edgewatch.detectors.scan.detector:Scan",
    "schedule": "edgewatch.detectors.schedule.detector:Schedule",
    "seasonal": "edgewatch.detectors.seasonal:Seasonal",
    "shapes": "edgewatch.detectors.shapes.detector:Shapes",
    "siblings": "edgewatch.detectors.siblings:Siblings",
    "signature": "edgewatch.detectors.signature.detector:Signature",
    "ssa": "edgewatch.detectors.ssa:Ssa",
    "stuck": "edgewatch.detectors.stuck:Stuck",
    "trend": "edgewatch.detectors.trend:Trend",
    "wavelet": "edgewatch.detectors.wavelet:Wavelet",
    "zscore": "edgewatch.detectors.zscore:ZScore",
}
"""The detectors, by the `type` that a config gives them. Only those in use are imported."""

TRAINED = ("box", "density", "dtw", "ellipsoid", "gecko", "modes", "neighbours", "path", "signature")
"""These work from a model. Their classes also have `Training` (the options), `Model` and `train`."""

COMPARING = ("entropy", "hbmix", "scan")
"""These detectors compare members with each other. The collector can run them across nodes."""
