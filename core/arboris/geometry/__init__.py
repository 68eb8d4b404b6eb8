"""Neighbours, local shape, graphs and fits: the compiled kernels that the stages share."""
