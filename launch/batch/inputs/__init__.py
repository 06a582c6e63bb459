"""From the files after --outages and --profile to each region's lists of changes."""
