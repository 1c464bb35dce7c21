"""Alerts, topics, the journal and the MQTT link. Internal."""
