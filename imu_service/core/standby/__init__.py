"""Watches a device's own attitude for as long as it runs, and fuses one in its place while it is frozen or unready."""
