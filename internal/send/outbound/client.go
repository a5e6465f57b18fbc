package outbound

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/sony/gobreaker/v2"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/retry"
)

// Config is the outbound section of the configuration.
type Config struct {
	// Allow, if not empty, lists the only hosts and networks that may be called.
	Allow []string `yaml:"allow"`
	// Timeout is that of one attempt; 10 s.
	Timeout time.Duration `yaml:"timeout"`
	// Attempts is how often a call that an event waits for is tried; 3.
	Attempts int `yaml:"attempts"`
	// After BreakAfter such calls in a row have failed (5), the next ones to that
	// endpoint fail at once for BreakFor (10 s).
	BreakAfter int           `yaml:"break_after"`
	BreakFor   time.Duration `yaml:"break_for"`
	// MaxResponse is in bytes; 8 MiB.
	MaxResponse int `yaml:"max_response"`
}

// Client makes the HTTP calls of rules. It is safe for concurrent use.
type Client struct {
	config           Config
	guard            *guard
	strict, trusting *http.Client
	breakers         *lru.Cache[string, *gobreaker.CircuitBreaker[engine.Response]]
}

// New returns a Client.
func New(config Config) (*Client, error) {
	c := &Client{config: Config{
		Timeout: cmp.Or(config.Timeout, 10*time.Second), Attempts: cmp.Or(config.Attempts, 3),
		BreakAfter: cmp.Or(config.BreakAfter, 5), BreakFor: cmp.Or(config.BreakFor, 10*time.Second),
		MaxResponse: cmp.Or(config.MaxResponse, 8<<20),
	}}
	c.guard = &guard{dial: (&net.Dialer{Timeout: c.config.Timeout / 2}).DialContext, resolve: func(ctx context.Context, host string) ([]netip.Addr, error) {
		return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	}}
	for _, text := range config.Allow {
		r, err := parseRule(text)
		if err != nil {
			return nil, err
		}
		c.guard.allow = append(c.guard.allow, r)
	}
	c.strict, c.trusting = c.httpClient(false), c.httpClient(true)
	const endpoints = 4096
	var err error
	c.breakers, err = lru.New[string, *gobreaker.CircuitBreaker[engine.Response]](endpoints)
	return c, err
}

// httpClient takes no proxy from the environment, which would dial in the
// guard's stead.
func (c *Client) httpClient(insecure bool) *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			DialContext:         c.guard.dialContext,
			TLSClientConfig:     &tls.Config{InsecureSkipVerify: insecure}, //nolint:gosec // only where a script asks for it
			ForceAttemptHTTP2:   true,
			MaxIdleConns:        256,
			MaxIdleConnsPerHost: 32,
			IdleConnTimeout:     time.Minute,
		},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			// A POST that is redirected to a GET would lose its body, and seem to succeed.
			if len(via) > 5 || next.Method != via[0].Method && next.Response.StatusCode != http.StatusSeeOther {
				return http.ErrUseLastResponse
			}
			return nil
		},
	}
}

// Once makes one attempt. Its errors name the host but not the URL, which may
// hold a secret.
func (c *Client) Once(ctx context.Context, r engine.Request) (engine.Response, error) {
	timeout := cmp.Or(r.Timeout, c.config.Timeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, r.Method, r.URL, strings.NewReader(r.Body))
	if err != nil || request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return engine.Response{}, cluster.Failf(cluster.StatusInvalid, "the method or the URL is not valid; a URL starts with http:// or https://")
	}
	maps.Copy(request.Header, r.Header)
	if r.Reflexive {
		request.Header.Set(reflexHeader, reflexMark)
	}
	client := c.strict
	if r.Insecure {
		client = c.trusting
	}
	response, err := c.read(client.Do(request))
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return response, cluster.Failf(cluster.StatusTimeout, "%s did not answer within %s", request.URL.Host, timeout)
	case err != nil:
		return response, fmt.Errorf("%s: %w", request.URL.Host, err)
	}
	response.HandedBack = response.Header.Get(reflexHeader) == reflexMark && response.Status == http.StatusConflict
	return response, nil
}

func (c *Client) read(response *http.Response, err error) (engine.Response, error) {
	if err != nil {
		return engine.Response{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, int64(c.config.MaxResponse)+1))
	if len(body) > c.config.MaxResponse {
		return engine.Response{}, cluster.Failf(cluster.StatusTooLarge, "the answer is larger than %d bytes", c.config.MaxResponse)
	}
	return engine.Response{Status: response.StatusCode, Header: response.Header, Body: string(body)}, err
}

var errServer = errors.New("the server failed")

// Fetch makes a call that an event waits for, with retries and behind a circuit
// breaker, so that a dead service does not cost every event a time-out.
func (c *Client) Fetch(ctx context.Context, r engine.Request) (engine.Response, error) {
	response, err := c.breaker(r.URL).Execute(func() (engine.Response, error) {
		response, err := c.repeat(ctx, r)
		if err == nil && response.Status >= http.StatusInternalServerError {
			err = errServer
		}
		return response, err
	})
	switch {
	case errors.Is(err, errServer):
		return response, nil
	case errors.Is(err, gobreaker.ErrOpenState), errors.Is(err, gobreaker.ErrTooManyRequests):
		return response, fmt.Errorf("the circuit breaker is open: the last %d calls failed, so none is made for %s", c.config.BreakAfter, c.config.BreakFor)
	}
	return response, err
}

func (c *Client) breaker(target string) *gobreaker.CircuitBreaker[engine.Response] {
	endpoint, _, _ := strings.Cut(target, "?")
	breaker, ok := c.breakers.Get(endpoint)
	if !ok {
		breaker = gobreaker.NewCircuitBreaker[engine.Response](gobreaker.Settings{
			Timeout:     c.config.BreakFor,
			ReadyToTrip: func(counts gobreaker.Counts) bool { return int(counts.ConsecutiveFailures) >= c.config.BreakAfter },
			IsExcluded:  func(err error) bool { return cluster.StatusOf(err) == cluster.StatusUnauthorized },
		})
		c.breakers.Add(endpoint, breaker)
	}
	return breaker
}

var backOff = retry.Policy{First: 50 * time.Millisecond, Max: time.Minute}

// repeat makes a call again if it failed quickly. A time-out has cost the event enough.
func (c *Client) repeat(ctx context.Context, r engine.Request) (engine.Response, error) {
	for attempt := 1; ; attempt++ {
		response, err := c.Once(ctx, r)
		failed := cluster.StatusOf(err) == cluster.StatusFailure || response.Status >= http.StatusInternalServerError
		if !failed || !r.Repeatable || attempt >= c.config.Attempts || !retry.Sleep(ctx, backOff.Pause(attempt, 0)) {
			return response, err
		}
	}
}
