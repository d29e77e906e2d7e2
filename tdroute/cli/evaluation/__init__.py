"""The demo, the backtest and the experiment."""
