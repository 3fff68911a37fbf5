"""Investment in stages: the year from which each measure and each site is there."""
