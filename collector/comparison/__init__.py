"""The fleet as a detector: each `[[collector.detector]]` compares the vitals of a site's nodes."""
