"""Estimating demand and customers' choices from recorded bookings.

`class_demand` takes sales for demand. Where classes were closed, sales understate it: `unconstrain`
then estimates each class's demand, and `choice_model` how customers choose among classes.
`completion` turns either estimate into further requests, for a forecast to learn from.

Both estimators take what was open when from `closures`, and their rates from `exposure`.
`identification` warns of what the data cannot tell, and `fit_checks` of what contradicts the model.
"""
