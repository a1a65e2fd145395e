"""What every part needs: kernels, arrays, settings, errors and text."""
