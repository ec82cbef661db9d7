"""A phone's browser as a sensor: an HTTPS listener, the page that it serves, and the Link behind it."""
