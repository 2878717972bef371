"""The sales of one departure: drawing its requests or customers, and stepping through them.

- `request_stream` draws the requests, with the array routines of `vectorised`.
- `simulator` answers them one by one, and `choice_simulator` lets customers choose instead.
- `views` says what a policy sees.
- Outside a simulation, `recorded_requests` runs a policy on a history, and `saved_policy` on one
  live request.
"""
