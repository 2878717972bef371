"""From a forecast to bid prices, availability and prices for each open date."""
