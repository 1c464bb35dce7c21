"""`box`, `path`, `dtw` and `gecko` model the trajectory that a repeating signal traces in feature space."""
