"""From a forecast to the controls of dated resources: flights on a date, or rooms on a night.

The steps, in order:

1. `standing_rules` and `pricing` change the demand to what the user's rules and prices let in.
   `public_rate` does so where all prices follow one.
2. `pooling` joins the resources that upgrades make interchangeable.
3. `seat_demand` splits each fare over its legs, so that every resource can be planned alone.
4. `seat_values` solves each resource's dynamic program for the opportunity cost of a unit. Or
   `learned_seat_values` reads it from a network that was trained on `forecast_process`.
5. `next_day` says what each class may sell tomorrow, and at what price, with `availability`.
6. `loadable` adds the rules, the overbooking level and the hurdles, and makes all of them agree.
   With upgrades, `shared_room` divides the empty units among the levels.

`trip_availability` combines the controls of an airline's flights for whole trips. `expected_sales`
and `expected_denials` estimate the sales and the denied boardings that the controls bring.
"""
