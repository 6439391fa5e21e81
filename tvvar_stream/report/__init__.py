"""Internal: what a replay records about its forecasts and portfolios, the verdict on them, and the page."""
