"""The measurements. Each is a function that takes a set-up and yields figures."""
