"""This package finds what the alerts of many nodes have in common."""
