package action

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/template"
	"github.com/troupe-run/troupe/engine/internal/value"
)

type post struct {
	method         string
	url            template.Text
	headers, query []pair
	body
}

// pair is a member of an object, with placeholders on either side.
type pair struct{ name, text template.Text }

var httpToken = regexp.MustCompile("^[-!#$%&'*+.^_`|~0-9A-Za-z]+$")

func parsePost(p, perseoBody form.Field) *post {
	p.Only("url", "method", "headers", "qs", "json", "body")
	s := &post{
		method:  strings.ToUpper(cmp.Or(p.Get("method").Text(), http.MethodPost)),
		url:     parseURL(p.Get("url").Required()),
		headers: parsePairs(p.Get("headers")),
		query:   parsePairs(p.Get("qs")),
	}
	if !httpToken.MatchString(s.method) {
		p.Get("method").Failf("%q is no HTTP method", s.method)
	}
	for _, h := range s.headers {
		if !httpToken.MatchString(h.name.Sample()) || strings.ContainsAny(h.text.Sample(), "\r\n\x00") {
			p.Get("headers").Failf("%q is no valid header", h.name.Sample())
		}
	}
	json := p.Get("json")
	if json.Present {
		perseoBody.Present = false // in Perseo, "json" wins
	}
	if text := textOf(p, perseoBody); json.Present || text.Present || s.method != http.MethodGet {
		s.body = parseBody(json, text)
	}
	s.loose = perseoBody.Present
	return s
}

func parsePairs(f form.Field) (pairs []pair) {
	f.Is(value.KindObject)
	for _, m := range f.Value.Members() {
		pairs = append(pairs, pair{parseTextIn(f, m.Key), parseTextIn(f.Get(m.Key), m.Value.Text())})
	}
	return pairs
}

var hostAndPort = regexp.MustCompile(`^[\w.-]+:\d+(/|$)`)

// parseURL takes HOST:PORT for plain HTTP.
func parseURL(f form.Field) template.Text {
	if hostAndPort.MatchString(f.Text()) {
		f.Value = value.String("http://" + f.Text())
	}
	return parseTarget(f, checkURL)
}

func checkURL(text string) error {
	if u, err := url.Parse(text); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return errors.New("must be a URL that starts with http:// or https://")
	}
	return nil
}

func (s *post) compose(m Message, f *filler) []Message {
	m.Name, m.Headers = s.method, map[string]string{"Content-Type": s.mediaType()}
	for _, h := range s.headers {
		name := f.text(h.name, template.Needed)
		if !httpToken.MatchString(name) {
			f.failf("%q is no valid name for a header", name)
		}
		m.Headers[http.CanonicalHeaderKey(name)] = f.text(h.text, template.Header)
	}
	// A fragment is never sent, and would take the query with it.
	m.Target, _, _ = strings.Cut(f.text(s.url, template.URL), "#")
	for _, q := range s.query {
		separator := "?"
		if strings.Contains(m.Target, "?") {
			separator = "&"
		}
		m.Target += separator + url.QueryEscape(f.text(q.name, template.Plain)) + "=" + url.QueryEscape(f.text(q.text, template.Plain))
	}
	m.Body = s.fill(f, cmp.Or(m.Headers["Content-Type"], s.mediaType()))
	return []Message{m}
}
