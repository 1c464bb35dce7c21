"""Tells the events that matter from their look-alikes, by the mix of series that they move.

After Aggarwal, "On Abnormality Detection in Spuriously Populated Data Streams" (2005).
"""
