"""An inventory against trees that were measured in another way."""
