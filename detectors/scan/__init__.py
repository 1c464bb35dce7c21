"""The spatial scan of Neill and Moore (2005), with the filters of Sabhnani, Neill and Moore (2005)."""
