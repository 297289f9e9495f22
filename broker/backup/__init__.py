"""Both ends of `ossmf backup`."""
