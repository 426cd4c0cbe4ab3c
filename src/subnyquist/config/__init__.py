"""The types of config values, and the keys that all experiments share."""
