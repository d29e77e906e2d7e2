"""The demo, the backtest, the paper's experiment and their pictures."""
