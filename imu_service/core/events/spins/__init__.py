"""Spins. `detector` is the way in: it chooses between those that `body` and `world` find among the `keyframes`."""
