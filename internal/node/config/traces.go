package config

import (
	"errors"
	"fmt"
	"net/url"

	"golang.org/x/net/http/httpguts"
)

// Traces says what is recorded of the way of events.
type Traces struct {
	// Enabled is true unless it is given.
	Enabled *bool `yaml:"enabled"`
	Memory  Size  `yaml:"memory"`
	Spans   uint  `yaml:"spans"`
	OTLP    OTLP  `yaml:"otlp"`
}

// OTLP names an OpenTelemetry collector.
type OTLP struct {
	URL     string            `yaml:"url"`
	Headers map[string]string `yaml:"headers"`
}

// Endpoint returns the URL, with OTLP's own path if it has none.
func (o *OTLP) Endpoint() (string, error) {
	u, err := url.Parse(o.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return "", errors.New("traces.otlp.url must be that of an OTLP/HTTP collector, such as http://127.0.0.1:4318")
	}
	if u.Path == "" || u.Path == "/" {
		u.Path = "/v1/traces"
	}
	return u.String(), nil
}

func (t *Traces) check() (err error) {
	if t.Memory != 0 && (t.Memory < 64<<10 || t.Memory > 256<<20) || t.Spans > 100_000 {
		return errors.New("traces.memory must be from 64KiB to 256MiB, and traces.spans at most 100000")
	}
	for name, value := range t.OTLP.Headers {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf("traces.otlp.headers: %q, or its value, cannot be in an HTTP header", name)
		}
	}
	if t.OTLP.URL != "" || len(t.OTLP.Headers) > 0 {
		_, err = t.OTLP.Endpoint()
	}
	return err
}
