"""Planned policies and bounds for customers who choose among the classes on offer.

An *offer* is a set of open classes. Given bid prices, each class has a *margin*: its net fare less
the bid prices of its seats. A policy makes the offer with the highest expected margin.

- Finding that offer: `exact_offers` with proof, and `offer_search` in a fixed number of steps.
- Bid prices on one leg: `efficient_sets`, and the dynamic program over them in `set_program`.
- Bid prices on a network: the linear program `cdlp`, then `leg_demand` and `decomposition`.
- Putting them together: `offer_planning` plans the policy in `offer_policy`. `marginal_emsr` plans
  booking limits instead, and `choice_bounds` has the upper bounds.
- Shared by all: `markets` and `timeline`, which cut the problem up by class and by time.
"""
