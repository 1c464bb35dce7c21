"""The `modes` detector is LOADED and RELOADED, for a machine that reports states beside measurements."""
