package remote

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// HTTP is a Conn that can also fetch a backup.
type HTTP struct {
	target Target
	// No http.Client, which would follow a redirect with the token.
	transport *http.Transport
}

// NewHTTP connects at its first use.
func NewHTTP(t Target) (*HTTP, error) {
	if !t.isHTTP() {
		return nil, fmt.Errorf("this needs the node's http:// or https:// URL, not %s", t.url)
	}
	const connectWithin = 10 * time.Second
	h := &HTTP{t, &http.Transport{
		DialContext: (&net.Dialer{Timeout: connectWithin}).DialContext, TLSClientConfig: t.tls,
		TLSHandshakeTimeout: connectWithin, ResponseHeaderTimeout: answerWithin, DisableCompression: true,
	}}
	if !t.local {
		h.transport.Proxy = http.ProxyFromEnvironment
	}
	return h, nil
}

// Close implements Conn.
func (h *HTTP) Close() { h.transport.CloseIdleConnections() }

// unreachable is the error of a request that never left.
type unreachable struct{ error }

func (h *HTTP) newRequest(ctx context.Context, method, path string, body []byte) (*http.Request, error) {
	u := *h.target.url
	u.Path, u.RawPath = strings.TrimSuffix(u.Path, "/")+path, ""
	request, err := http.NewRequestWithContext(ctx, method, u.String(), bytes.NewReader(body))
	if err == nil && h.target.token != "" {
		request.Header.Set("Authorization", "Bearer "+h.target.token)
	}
	return request, err
}

func (h *HTTP) send(request *http.Request) (*http.Response, error) {
	response, err := h.transport.RoundTrip(request)
	if err == nil {
		return response, nil
	}
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
		return nil, unreachable{fmt.Errorf("cannot reach a node at %s: %w; start one with troupe run, or give --data or --url", h.target.url, failed.Err)}
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return nil, unreachable{fmt.Errorf("cannot trust %s: %w; give --ca", h.target.url, err)}
	}
	return nil, fmt.Errorf("no HTTP answer from %s: %w", h.target.url, err)
}

// Request implements Transport.
func (h *HTTP) Request(ctx context.Context, r Request) (cluster.Response, error) {
	request, err := h.newRequest(ctx, http.MethodPost, "/v1/"+r.Address+"/:request/"+r.Name, r.Params)
	if err != nil {
		return cluster.Response{}, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", r.ID)
	response, err := h.send(request)
	if err != nil {
		return cluster.Response{}, err
	}
	defer response.Body.Close()
	return h.parse(response)
}

func (h *HTTP) parse(response *http.Response) (cluster.Response, error) {
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return cluster.Response{}, fmt.Errorf("the answer of %s was cut short: %w", h.target.url, err)
	}
	parsed, err := cluster.ParseResponse(bytes.TrimSpace(body))
	switch {
	case err != nil || !strings.HasPrefix(string(parsed.Status), "status."):
		return parsed, fmt.Errorf("%s does not answer as a Troupe node does: %s %.80q", h.target.url, response.Status, bytes.TrimSpace(body))
	case response.StatusCode == http.StatusUnauthorized && h.target.token == "":
		parsed.Error = fmt.Sprintf("%s needs a token; give --token, or the node's folder as --data", h.target.url)
	}
	return parsed, nil
}

// stream returns a body that takes its time.
func (h *HTTP) stream(ctx context.Context, path string, query url.Values) (io.ReadCloser, error) {
	request, err := h.newRequest(ctx, http.MethodGet, path, nil)
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery = query.Encode()
	response, err := h.send(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	refusal, err := h.parse(response)
	if err == nil {
		err = errors.New(refusal.Error)
	}
	return nil, err
}

// Backup returns the node's store, as it is being written out.
func (h *HTTP) Backup(ctx context.Context) (io.ReadCloser, error) {
	return h.stream(ctx, "/v1/backup", nil)
}

// Watch implements Conn.
func (h *HTTP) Watch(ctx context.Context, filter string, w Watcher) error {
	body, err := h.stream(ctx, "/v1/watch", url.Values{"topic": {filter}})
	if err != nil {
		return err
	}
	defer body.Close()
	w.Began()
	const maxEvent = 256 << 20 // the largest payload, with every byte escaped
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxEvent)
	for missed := false; lines.Scan(); {
		switch field, data, _ := bytes.Cut(lines.Bytes(), []byte(": ")); {
		case string(field) != "data":
			missed = string(field) == "event" && string(data) == "missed"
		case missed:
			w.Missed(fmt.Sprintf("%s messages were dropped, because they were not read in time", data))
		default:
			if err := pass(data, w); err != nil {
				return err
			}
		}
	}
	return fmt.Errorf("%s has ended the stream", h.target.url)
}

func pass(event []byte, w Watcher) error {
	var m struct {
		Topic    string
		Payload  jsontext.Value
		Base64   []byte
		Retained bool
	}
	if err := json.Unmarshal(event, &m, jsonopt.Classic); err != nil {
		return fmt.Errorf("cannot read the stream: %w", err)
	}
	var text string
	switch {
	case m.Payload == nil:
		m.Payload = m.Base64
	case m.Payload[0] == '"' && json.Unmarshal(m.Payload, &text, jsonopt.Classic) == nil:
		m.Payload = []byte(text)
	}
	return w.Message(m.Topic, m.Payload, m.Retained)
}
