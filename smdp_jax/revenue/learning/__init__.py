"""What the library's learners need in order to learn a flight or a network.

`flight_learners.py` is the way in. It picks what a learner sees, and its defaults there.

| Learner | Requests for one class | Customers who choose |
|---------|------------------------|----------------------|
| Tabular | `table_views.py`       | `offer_sets.py`      |
| Neural  | `feature_view.py`      | `offer_learner.py`   |

Tables are helped by `table_wrappers.py`, and networks take their shape from `seat_network.py`.
Under uncertain demand, both also see its pace, from `demand_pace.py`.
"""
