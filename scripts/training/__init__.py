"""Generated scans, as varied as can be, for fitting the wood-leaf separation."""
