"""The library's main functions as users call them: on a process, or on a domain's own problem.

These modules join the layers below them. They ask a `Domain` for its process, list the states of a
process of events for a table, and then hand plain processes and learners to `training/`.
"""
