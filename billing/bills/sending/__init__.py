"""Who gets a bill, and the messages on it."""
