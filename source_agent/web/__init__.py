"""What the source serves: metrics, JSON and the live page."""
