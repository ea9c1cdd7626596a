Hedging=None
