package config

import "time"

// LineLimits bound items and robots.
type LineLimits struct {
	Items      uint          `yaml:"items"`
	ItemBytes  Size          `yaml:"item_bytes"`
	Robots     uint          `yaml:"robots"`
	RobotLease time.Duration `yaml:"robot_lease"`
}
