"""From a config to the jobs of a run, and the jobs that simulate."""
