"""Local polynomial likelihood."""
