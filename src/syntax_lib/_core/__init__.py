"""The numeric core. It imports NumPy and numba, and nothing from the rest of the package but its error."""
