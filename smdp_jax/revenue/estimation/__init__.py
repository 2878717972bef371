"""Estimating demand and customers' choices from recorded bookings.

For a scenario, whose departures are all alike, `class_demand` takes sales for demand. Where the
user lists `closures`, `unconstrain` estimates each class's demand, and `choice_model` how
customers choose among classes. Both take their rates from `exposure`.

For a dated history, `completion` adds the requests that were turned away, in these steps:

    holdings          what each resource held on each day
    restrictions      what that and our own controls left room for
    daily_fill        the share of a day's requests that fitted
    restricted_time   what that and the user's `closures` meant for each of the `request_kinds`
    lost_demand       the demand of each date, from the time in which it could be sold
    booking_shape     its rate at the leads that were hardly ever open
    choice_losses     in its place, if customers choose

`regression` has the shrinkage that these share with the forecasts.
`identification` warns of what the data cannot tell, and `fit_checks` of what contradicts the model.
"""
