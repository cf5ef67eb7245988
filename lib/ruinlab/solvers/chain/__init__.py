"""The chain solver: penalties, densities and tails in any of the variables at ruin."""
