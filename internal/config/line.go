package config

// LineLimits bound items and robots.
type LineLimits struct{}
