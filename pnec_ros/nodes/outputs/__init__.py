"""The nodes' publishers that convert to a robot's or RViz's conventions, with a file for each."""
