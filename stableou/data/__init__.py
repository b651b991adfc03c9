"""From a file, a frame or an array to a series. `reading` runs the stages, which are:

source to table  `files` (with `text` and `layout`) and `frames` make a `table`
table to rows    `columns` chooses the columns, `times` and `dates` read the times, `codes` the gaps
rows to series   `timing` orders the rows and, after `resample`, puts them on a `grid` or the `trading` clock

Only the first two stages load pandas, and plain arrays skip them. `extending` and `future` read the rows
that follow a series.
"""
