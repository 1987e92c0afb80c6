"""What lies outside the controller: channels, legacy users, receivers and faults."""
