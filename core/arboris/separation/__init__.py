"""Wood against leaf."""
