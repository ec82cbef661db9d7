"""The one interpreter: what the columns of a Table mean, whether it came from a file, a pipe or a port. No I/O.

`interpreter.layout_of` gives the columns their roles: from --columns (`roles`), from a known layout (`known`, with its
data in `vendors` and `sketches`), from their names (`names`, `groups`), and where those say nothing from their
numbers (`values`). `clocks`, `angles` and `sensors` each settle one matter. A choice that the source does not state
becomes a Claim, for the judge to test. `reader` then turns batches of rows into Readings.
"""
