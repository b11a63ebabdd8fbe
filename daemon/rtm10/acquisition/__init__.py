"""The instruments, and the observing loop that drives them."""
