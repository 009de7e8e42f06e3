"""Files and frames in, one checked table out."""
