"""What a user's own trap model needs, worked out from its graph."""
