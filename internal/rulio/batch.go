package rulio

import (
	"errors"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// maxBatch bounds the answer to a batch, in bytes.
const maxBatch = 64 << 20

// batch runs its requests in order, each as a request of its own.
func (c *call) batch() ([]byte, error) {
	var requests []object
	if c.params["requests"] == nil || c.nested {
		return nil, errors.New("missing 'requests' parameter, or a batch within a batch")
	}
	if err := cluster.Decode("requests", c.json("requests"), &requests, false); err != nil {
		return nil, err
	}
	answers, size := make([]jsontext.Value, len(requests)), 0
	for i, params := range requests {
		x := *c.Exchange
		x.Stamp.ID += "/" + strconv.Itoa(i)
		if !x.Stamp.Echoed {
			x.Stamp.Correlator += "/" + strconv.Itoa(i)
		}
		one := &call{Exchange: &x, dialect: c.dialect, params: params, nested: true}
		var err error
		switch uri := one.text("uri"); {
		case uri == "":
			err = errors.New("No uri.") //nolint:staticcheck // Rulio's words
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
