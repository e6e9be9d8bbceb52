"""The ODE solver that runs the generated NumPy module on SciPy, one member at a time."""
