"""Read tables of spectra from delimited text or from a workbook.

`delimited_text` and `xlsx` are the readers. They take four steps, which the other modules serve: `dialect` splits lines
into cells, `body` parses the block of numbers, `header` names its columns, and `layout` takes out the spectra.
"""
