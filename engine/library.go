package engine

import (
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/troupe-run/troupe/engine/internal/script"
)

// What was fetched for a library or by Env.getc is kept for a while.
const (
	maxFetched = 64
	fetchedFor = time.Minute
)

// fetched is text that may turn out to be a library.
type fetched struct {
	text    string
	expires time.Time
	program func() (*script.Program, error)
}

func (e *Engine) librarySource(name string) (string, error) {
	if source, ok := e.options.Libraries[name]; ok {
		return source, nil
	}
	if !isURL(name) {
		return "", fmt.Errorf("library %q is neither an http(s) URL nor a configured library", name)
	}
	return name, nil
}

func (tx *Tx) libraries(names []string) ([]*script.Program, error) {
	var programs []*script.Program
	for _, name := range names {
		source, err := tx.engine.librarySource(name)
		if err != nil {
			return nil, err
		}
		var program *script.Program
		library, err := tx.cached(source, isURL(source))
		if err == nil {
			program, err = library.program()
		}
		if err != nil {
			return nil, fmt.Errorf("library %q: %w", name, err)
		}
		programs = append(programs, program)
	}
	return programs, nil
}

// cached returns the text at a URL if remote is set, or else source itself.
func (tx *Tx) cached(source string, remote bool) (*fetched, error) {
	if kept, ok := tx.engine.fetched.Get(source); ok && (!remote || kept.expires.After(tx.now)) {
		return kept, nil
	}
	text := source
	if remote {
		response, err := tx.fetch(Request{Method: http.MethodGet, URL: source, Repeatable: true})
		if err != nil {
			return nil, err
		}
		if response.Status != http.StatusOK {
			return nil, fmt.Errorf("the server answered %d", response.Status)
		}
		text = response.Body
	}
	fresh := &fetched{text, tx.now.Add(fetchedFor), sync.OnceValues(func() (*script.Program, error) {
		return script.Compile("library", text)
	})}
	tx.engine.fetched.Add(source, fresh)
	return fresh, nil
}
