"""The law of the time of ruin: from its transform in the discount, or directly in time."""
