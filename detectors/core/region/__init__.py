"""A region is where good running lies, in any shape. `density` and `neighbours` each measure one.

A method says how far a point lies from the region. The rest is here: the units, the smoothing, the series
that leads, the sample of good points, and the threshold.
"""
