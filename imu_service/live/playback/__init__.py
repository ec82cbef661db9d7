"""Plays recordings and simulations in real time."""
