"""Recordings in rows and columns: the containers. They give a Table, and `imu_drivers.tables` says what it means.

`text_file` reads text with the same decoder as a port, and hands regular stretches of a large file to polars (`bulk`).
`json_document` and `stacked` rewrite a file as such text. `frames` reads Parquet and frames in memory.
"""
