package config

// Bridges are the connections to other brokers.
type Bridges []struct{}

func (b Bridges) check() error { return nil }
