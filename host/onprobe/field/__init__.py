"""What comes back from a site: grab samples, visits, and the corrected record."""
