"""Single leaves: found, repaired, meshed and measured (AdLeaf, Fan et al.)."""
