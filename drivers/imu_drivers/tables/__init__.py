"""Rows of numbers, with no I/O: `text` cuts lines into cells, and `columns` finds what each column means."""
