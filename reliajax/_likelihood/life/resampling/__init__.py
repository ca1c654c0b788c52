"""New samples of life data that are like an observed one."""
