"""What an array would detect: campaigns of injections, and forecasts."""
