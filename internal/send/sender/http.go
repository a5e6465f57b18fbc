package sender

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/compat/ngsi"
	"github.com/troupe-run/troupe/internal/send/outbound"
)

func (a *attempt) post() error {
	header := a.header()
	for name, text := range a.action.Headers {
		header.Set(name, text)
	}
	_, err := a.call(a.named, engine.Request{Method: a.action.Name, URL: a.action.Target, Header: header, Body: a.action.Body})
	return err
}

// header returns what every call for the letter carries.
func (a *attempt) header() http.Header {
	l := a.letter
	header := http.Header{"Idempotency-Key": {l.ID}, "Correlator": {l.Correlator}, "Fiware-Correlator": {l.Correlator}}
	ngsi.TenantOf(l.Location).Mark(header)
	return header
}

// call makes one request. Any status but a 2xx is an error, beside its response.
func (a *attempt) call(client *outbound.Client, r engine.Request) (engine.Response, error) {
	response, err := client.Once(a.ctx, r)
	if err == nil && response.Status >= http.StatusMultipleChoices {
		err = a.refusal(response)
	}
	a.count(len(r.Body), len(response.Body), err)
	return response, err
}

func (a *attempt) refusal(response engine.Response) error {
	s := setback{error: fmt.Errorf("the server answered %d", response.Status)}
	if response.Body != "" {
		s.error = fmt.Errorf("%w %s", s.error, a.excerpt(response.Body))
	}
	switch response.Status {
	case http.StatusRequestTimeout, http.StatusTooEarly, http.StatusTooManyRequests,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
		s.wait = time.Duration(seconds) * time.Second
	default:
		s.rejected, s.final = true, response.Status < http.StatusInternalServerError
	}
	return s
}

// excerpt quotes the start of what a server said. Secrets go first, since half
// of one would no longer be found.
func (a *attempt) excerpt(text string) string {
	const most = 300
	text = a.scrub(strings.TrimSpace(text))
	return fmt.Sprintf("%#q", strings.ToValidUTF8(text[:min(len(text), most)], ""))
}
