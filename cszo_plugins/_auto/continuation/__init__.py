"""Recognising a narrow curved valley, in which quasi-Newton steps stay short, and predicting its course."""
