"""RPE, result files, the report and the paper's simulation."""
