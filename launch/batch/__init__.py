"""Many scenarios of one grid as one job, which can be killed and resumed.

`running` is the way in. `inputs` reads the scenarios, `dispatch` deals them out to the `groups`,
`table` and `archive` store what comes back, and `summary` ranks it.
"""
