"""From a suite to a folder of results."""
