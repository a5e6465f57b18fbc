// Package jsonopt has the options with which Troupe reads and writes JSON, using
// github.com/go-json-experiment/json. It has no state.
package jsonopt

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	v1 "github.com/go-json-experiment/json/v1"
)

// Lenient is the usual set. It lets repeated names and broken UTF-8 pass, since
// devices send both, and what they send ends up in records and answers. It writes
// a map in the order of its keys, so that equal values give equal bytes.
var Lenient = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true), json.Deterministic(true))

// Classic behaves as encoding/json does, for formats that were released with that
// behaviour and for structs without tags. Beyond Lenient, it matches names in any
// case, writes a nil slice or map as null, omits false and 0 under omitempty,
// escapes HTML, and takes a time.Duration for its nanoseconds.
var Classic = v1.DefaultOptionsV1()
