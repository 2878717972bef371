"""Exact solutions of processes whose matrices would be too large to keep.

The model is the user's `events`, which compiled `kernels` run again on each batch of states
whenever they are needed. An `event_model` applies them to all the states, and `iteration` finds
values and policies from that. Where a chain mixes slowly, `exact/multigrid.py` speeds it up.
`solvers` gives the results their public form.
"""
