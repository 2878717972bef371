"""Policies and upper bounds that are computed from a scenario, for one typical departure.

Start at `plan`, which maps a method's name to its planner.

- One leg: `static_limits` and `emsr` for booking limits, and `dynamic_program` for `dp`.
- Networks: `dlp`, and `lagrangian` with its `fare_split`.
- Customers who choose: `choice/`, and `marginal_fares`.
- What no policy can beat: `upper_bounds`.
- Reading a policy: `policy_queries` at any state, and `bid_tables` and `control_tables` on a grid.

All the dynamic programs share the recursion in `bellman_step`.
"""
