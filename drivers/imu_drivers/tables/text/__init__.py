"""Text, from a port or a file: delimited rows, JSON lines, and labelled lines as hobby sketches print them.

Bytes become lines (`lines`). A tokenizer cuts them into rows under names, and guesses no meaning: `delimited`,
`json_lines` or `records`, perhaps inside `tagged`. The `survey` tries each on the first lines, and keeps the one whose
Table the interpreter (`columns`) can read. `protocols.text` then streams the rows through it.
"""
