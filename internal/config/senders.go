package config

// Senders are the servers that actions go out through.
type Senders struct{}

// ActionLimits bound what actions do.
type ActionLimits struct{}

func (s *Senders) check() error { return nil }
