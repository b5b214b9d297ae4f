"""What every layer may use: array types, constants, notes and registries."""
