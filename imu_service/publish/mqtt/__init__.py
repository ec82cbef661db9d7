"""Edges publish their sensors to an MQTT broker, and hubs follow them. docs/mqtt.md specifies what they say."""
