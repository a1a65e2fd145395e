"""What every node needs: parameters, message conversions, subscriptions and diagnostics."""
