"""The hosts, links, programs and traffic that the cases are made of."""
