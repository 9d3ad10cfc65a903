"""Following a narrow curved valley, along which quasi-Newton steps stay short."""
