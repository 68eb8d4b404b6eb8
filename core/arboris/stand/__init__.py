"""From a cloud to its trees: stray points, ground, stems and crowns."""
