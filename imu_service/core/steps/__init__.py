"""From attitudes to steps that can be summed: `steps` takes them, and `continuity` judges the odd ones."""
