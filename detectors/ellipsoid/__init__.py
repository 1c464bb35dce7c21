"""`ellipsoid`: one-class k-means, for several sensors on a machine that has several normal regimes.

After Peterson, Mills, McBride and Allred, "A Comparison of Generalizability for Anomaly Detection" (2005).
"""
