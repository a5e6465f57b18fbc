package rulio

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

const (
	// maxBatch bounds the answer to a batch, in bytes.
	maxBatch = 64 << 20
	// maxNesting bounds batches within batches, each of which is read anew.
	maxNesting = 4
)

// batch runs its requests in order, each as a request of its own.
func (c *call) batch() ([]byte, error) {
	if c.params["requests"] == nil {
		return nil, missing("requests")
	}
	if c.nesting == maxNesting {
		return nil, fmt.Errorf("batches may be nested %d deep", maxNesting)
	}
	var requests []jsontext.Value
	if err := cluster.Decode("requests", c.json("requests"), &requests, false); err != nil {
		return nil, err
	}
	answers, size := make([]jsontext.Value, len(requests)), 0
	for i, request := range requests {
		x := *c.Exchange
		x.Stamp.ID += "/" + strconv.Itoa(i)
		if !x.Stamp.Echoed {
			x.Stamp.Correlator += "/" + strconv.Itoa(i)
		}
		one := &call{Exchange: &x, dialect: c.dialect, nesting: c.nesting + 1}
		_ = cluster.Decode("request", request, &one.params, false) // what is no object has no uri
		var err error
		switch uri := one.text("uri"); {
		case uri == "":
			err = errors.New("No uri.") //nolint:staticcheck,revive // Rulio's words
		case size > maxBatch || c.Request.Context().Err() != nil:
			err = errors.New("not run: the answers before it are too large, or the client has gone")
		default:
			answers[i], err = one.run(uri)
		}
		if answers[i] == nil {
			answers[i], _ = reply(object{"error": quote(err.Error())}, nil)
		}
		size += len(answers[i])
	}
	return reply(answers, nil)
}
