package config

// StreamLimits bound the state of EPL and no-signal rules.
type StreamLimits struct {
	RuleState     Size `yaml:"rule_state"`
	LocationState Size `yaml:"location_state"`
}
