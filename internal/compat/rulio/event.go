package rulio

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// event answers with the work tree. As in Rulio, a failed action is only noted
// there, and a failed condition or serial action is an error; but that too
// comes with the tree, so that it can be retried.
func (c *call) event(operation string, params object) ([]byte, error) {
	address, err := c.location()
	if err != nil {
		return nil, err
	}
	response := c.request(address, operation, params)
	work := lastMember(response.JSON, `"work"`)
	if work == nil {
		return nil, response.Err()
	}
	var problem []byte
	if operation == "ingest" && response.Status != cluster.StatusSuccess && stopped(response) {
		problem, err = slices.Concat([]byte(`,"error":`), quote(response.Error)), response.Err()
	}
	return slices.Concat([]byte(`{"id":`), quote(c.Stamp.Correlator), problem, []byte(`,"result":`), work, []byte("}")), err
}

// stopped reports whether a failure kept a rule from running to its end.
func stopped(response cluster.Response) bool {
	type failure struct {
		In     string `json:"in"`
		Serial bool   `json:"serial"`
	}
	var r struct {
		Failures []failure `json:"failures"`
	}
	return cluster.Decode("response", response.JSON, &r, false) != nil ||
		slices.ContainsFunc(r.Failures, func(f failure) bool { return f.In == "condition" || f.Serial })
}

// lastMember returns the value of the member that an object ends with, if it
// has one of that quoted name. The value is not read, and may be large.
func lastMember(object []byte, name string) []byte {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(object))
	_, err := decoder.ReadToken()
	for err == nil {
		var key jsontext.Value
		if key, err = decoder.ReadValue(); string(key) == name {
			return object[decoder.InputOffset()+1 : len(object)-1]
		} else if err == nil {
			err = decoder.SkipValue()
		}
	}
	return nil
}
