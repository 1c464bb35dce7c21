"""Reads TOML files and command-line options into the settings that each part declares."""
