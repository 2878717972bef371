"""Forecasting the demand and the cancellations of each open date."""
