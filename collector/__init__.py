"""The collector: it stores what agents publish, and serves it over HTTP. Internal."""
