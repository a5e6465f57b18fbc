package config

// StreamLimits bound the state of EPL and no-signal rules.
type StreamLimits struct{}
