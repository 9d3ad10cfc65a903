"""What every layer uses: array types, errors, validation, and the register of stored classes."""
