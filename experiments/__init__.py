"""The command line, the benchmark runner and the reports. Only the commands are public."""
