"""What the backtest commands share, and the two that need a stack."""
