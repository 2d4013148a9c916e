"""Two versions of one data set: how they differ, why, and what that does to the statistic."""
