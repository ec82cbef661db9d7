"""What the body did: spins, tricks and turns."""
