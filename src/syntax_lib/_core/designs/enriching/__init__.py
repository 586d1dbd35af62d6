"""The parts of `enrichment`: its stages, its boundaries, and its rules for restricting recruitment."""
