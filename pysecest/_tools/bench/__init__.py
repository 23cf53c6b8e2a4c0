"""What a step of generated code costs, on the host and on a Cortex-M."""
