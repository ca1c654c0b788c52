"""Reading life data from files and data frames.

A source becomes a `RawTable` of cells (`text` or `workbook`, then `header`; or `frames`). Then
`convert` makes two passes over it. The first summarises each column (`summary`), from which
`layout` gives the columns their roles and `unread` reviews the rest. The second parses the rows
(`rows`). Whatever is ambiguous is refused, with the argument that would settle it.

The limits in these heuristics are judgements of what tables usually look like, not derived values.
"""
