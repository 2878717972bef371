"""Learning from a log of transitions, with no simulator.

`reading` turns a file, a frame or a dict into a checked `Log`. `support` says which of its rows can
be relied on, `fitting` makes a finite model of those, and `off_policy` values any of the
`policies` that a user may give.
"""
