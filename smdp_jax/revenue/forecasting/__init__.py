"""From dated bookings to the requests that are still to come.

Start at `route_forecasters`, which keeps a `forecaster` for each route. That expects

    requests = arrival curve × profile × level

in each band of lead time and each class, and takes its parts from these modules:

    arrival_curve    how an average date books, and when each class is on sale
    rate_profile     the weekday, the classes' seasons, `occasions` such as holidays, and `growth`
    combination      the level: a blend of simple rules with the model of `seasons`
    itinerary_mix    lengths of stay, onward flights and party sizes
    cancellations    who cancels, and who does not show
    route_schedules  which dates run at all, and which were in one of the `slumps`

`intervals` adds up final bookings and says how sure they are. A history of counts on hand has no
single bookings to learn from, so its final bookings come from a second forecaster, `pickup`, which
reads `count_curves`. `booking_pace` has the curves that reports draw.
"""
