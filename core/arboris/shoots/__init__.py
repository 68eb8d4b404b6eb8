"""Foliage that a scan cannot resolve, as shoots on the wood (Côté et al. 2009, 2.2)."""
