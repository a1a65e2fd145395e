"""The paper's simulated experiments."""
