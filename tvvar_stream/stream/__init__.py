"""Internal: events, bars and the engine that both commands drive."""
