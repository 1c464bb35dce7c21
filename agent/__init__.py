"""The agent: sources, the engine that scores their samples, and the daemon loop. Internal."""
