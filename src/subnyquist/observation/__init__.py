"""What an observation is: its checks, labels, units, masks and times."""
