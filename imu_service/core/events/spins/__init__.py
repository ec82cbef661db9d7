"""Spins as straight runs of the buffer: `keyframes` thins it, `finder` follows runs, `edges` and `measures` finish them."""
