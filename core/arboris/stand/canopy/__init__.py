"""Trees whose stems the scan does not show, found from their crowns."""
