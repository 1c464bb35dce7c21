"""`edgewatch evaluate`: `summary` turns each recording's run into figures, and `tables` lays those out."""
