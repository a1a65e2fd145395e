"""The nodes' subscriptions that keep a state of their own, with a file for each."""
