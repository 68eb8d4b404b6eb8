"""The inventory of a survey too large to hold: read in chunks, worked on in buffered tiles, and resumable."""
