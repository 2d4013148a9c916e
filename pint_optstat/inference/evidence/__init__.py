"""The correlated model beside the uncorrelated one: the Bayes factor between them, and each pulsar's support."""
