"""Results as HTML: the report, and a Summary in a notebook."""
