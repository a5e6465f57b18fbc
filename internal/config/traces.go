package config

// Traces says what is recorded of the way of events.
type Traces struct{}

func (t *Traces) check() error { return nil }
