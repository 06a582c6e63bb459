"""Many scenarios of one grid as one job, which can be killed and resumed.

`ranks` is the way in. `sources` reads the scenarios, `dispatch` deals them out to the `groups`,
`table` and `archive` store what comes back, and `summary` ranks it.
"""
