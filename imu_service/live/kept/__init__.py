"""What a user sets for a sensor, and what outlasts a restart under its name: settings, tare and turns."""
