"""`box` and `path`: models of the trajectory that a repeating signal traces through feature space.

After Mahoney and Chan, "Trajectory Boundary Modeling of Time Series for Anomaly Detection" (2005).
"""
