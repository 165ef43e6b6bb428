"""The clock and all lasting state."""
