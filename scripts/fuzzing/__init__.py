"""What scripts/fuzz.py can fuzz."""
