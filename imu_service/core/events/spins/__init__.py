"""Spins as straight runs of the trail: `marks` thins it, `finder` follows runs, `edges` and `measures` finish them."""
