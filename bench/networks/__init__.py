"""Measures Strop beside direct TCP on links with delay, a rate, loss and faults."""
