"""What every statistic is computed from: the array at fixed noise, and its noise draws."""
