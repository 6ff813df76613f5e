"""Config, the plan of tasks, and its execution."""
