"""Where results go: files, and live receivers."""
