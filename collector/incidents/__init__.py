"""Episodes that start together across a site fold into one incident.

An incident is an episode of the collector's own, filed under the whole site. Its members stay stored whole.
"""
