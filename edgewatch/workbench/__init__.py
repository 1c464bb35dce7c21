"""Tools for working with recordings and simulations, off the daemon's path."""
