"""Sequential quadratic programming: the step under constraints other than bounds."""
