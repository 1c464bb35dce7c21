"""Installing edgewatch as a systemd service."""
