package config

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"slices"
	"time"
)

// Behaviours is documented in docs/behaviours.md.
type Behaviours struct {
	Accept   []string `yaml:"accept"`
	Reject   []string `yaml:"reject"`
	Bid      int      `yaml:"bid"`
	Optional []string `yaml:"optional"`
	Indexes  []string `yaml:"indexes"`

	BidTime   time.Duration `yaml:"bid_time"`
	Held      uint          `yaml:"held"`
	Blacklist uint          `yaml:"blacklist"`
}

func (b *Behaviours) check() error {
	for _, pattern := range slices.Concat(b.Accept, b.Reject, b.Optional) {
		if _, err := path.Match(pattern, ""); err != nil {
			return fmt.Errorf("behaviours: %q is no pattern; write a name, or one such as camera-*", pattern)
		}
	}
	for i, index := range b.Indexes {
		if u, err := url.Parse(index); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			return fmt.Errorf("behaviours.indexes[%d] must be a URL that starts with http:// or https://", i)
		}
	}
	if b.BidTime < 0 {
		return errors.New("behaviours.bid_time cannot be negative")
	}
	return nil
}
