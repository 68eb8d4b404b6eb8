"""Scenes of modelled trees, and what sunlight, a fisheye lens and a laser scanner make of them."""
