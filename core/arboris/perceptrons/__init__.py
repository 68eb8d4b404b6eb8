"""Small perceptrons, fitted to generated scans only, and their weights."""
