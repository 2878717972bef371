"""The states that a process of events can reach.

`search` finds them, within the `limits` of the machine, and tells them apart by their `hashes`.
`listing` keeps the result for each process, with an `index` from a state to its row and the
distribution of the `start`. Where a process's numbers are traced, the states are those of a
`stand_in`. All these handle states in `batches`.
"""
