"""From a forecast to the controls of dated resources: flights on a date, or rooms on a night.

The steps, in order:

1. `standing_rules` and `pricing` change the demand to what the user's rules and prices let in.
2. `seat_demand` splits each fare over its legs, so that every resource can be planned alone.
3. `seat_values` solves each resource's dynamic program for the opportunity cost of a unit. Or
   `learned_seat_values` reads it from a network that was trained on `forecast_process`.
4. `availability` turns those costs into availability, overbooking levels and rules for stays.
5. `next_day` says what each class may sell tomorrow, and at what price.
"""
