"""Markets stored under a name, and the orders that name one."""
