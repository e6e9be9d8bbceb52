"""How states grow while they are rare: growth rates, stable stages and R0. Start at `growth_rates.py`."""
