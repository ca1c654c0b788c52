"""Life under a stress that changes in steps."""
