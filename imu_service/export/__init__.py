"""States and events, written as files."""
