package config

import (
	"errors"
	"fmt"
	"net"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/troupe-run/troupe/internal/kit/document"
)

// Environ is documented in docs/aktors.md.
type Environ struct {
	// Defaults are for environ_set, and Core has params of aktor_start.
	Defaults JSON   `yaml:"defaults"`
	Core     []JSON `yaml:"core"`
	// Platform has the HOST:PORT of further services, by name.
	Platform map[string]string `yaml:"platform"`

	Folders      []string `yaml:"folders"`
	Interpreters []string `yaml:"interpreters"`
	Inherit      []string `yaml:"inherit"`

	Aktors     uint          `yaml:"aktors"`
	Storage    Size          `yaml:"storage"`
	LogSize    Size          `yaml:"log_size"`
	LogFiles   uint          `yaml:"log_files"`
	KeepFaulty time.Duration `yaml:"keep_faulty"`
}

// JSON is a part of the file that another package reads.
type JSON []byte

// UnmarshalYAML implements yaml.Unmarshaler.
func (j *JSON) UnmarshalYAML(node *yaml.Node) error {
	data, err := document.JSON(node)
	*j = JSON(data)
	return err
}

func (e *Environ) check() error {
	for name, address := range e.Platform {
		if _, _, err := net.SplitHostPort(address); err != nil {
			return fmt.Errorf("environ.platform.%s is %q; it must be HOST:PORT", name, address)
		}
	}
	if e.KeepFaulty < 0 {
		return errors.New("environ.keep_faulty cannot be negative")
	}
	return nil
}
