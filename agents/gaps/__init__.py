"""What needs the optimum: how far an agent is from it, and why."""
