"""Policies and upper bounds that are computed from a scenario, for one typical departure.

Start at `plan`, which maps a method's name to its planner.

- How controls answer a request: `control_forms`.
- One leg: `static_limits` and `emsr` for booking limits, and `dynamic_program` for `dp`, whose
  state is a count of `typical_bookings`. `legacy_dp` serves old policy files.
- Networks: `dlp`, and `lagrangian` with its `fare_split` and `show_counts`.
- Customers who choose: `choice/`, and `marginal_fares`.
- What no policy can beat: `upper_bounds`.
- Reading a policy: `policy_queries` at any state, and `bid_tables` and `control_tables` on a grid.

The dynamic programs over time share the recursion in `bellman_step`. `plan_names` lists the
methods, and `plan_cache` keeps the work that a policy and its bound share.
"""
