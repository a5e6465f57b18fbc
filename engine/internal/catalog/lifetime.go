package catalog

import (
	"fmt"
	"math"
	"time"

	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// maxSeconds is the year 9999, and far below any time given in milliseconds.
const maxSeconds = 253402300799

// lifetime checks the fields that end a fact or rule. It returns the document
// with "expires" in whole UNIX seconds and no "ttl", and the exact time.
func lifetime(f form.Field, now time.Time) (value.Value, time.Time) {
	f.Get("deleteWith").Texts() // only to refuse what is no list of ids
	var at time.Time
	var err error
	field := f.Get("ttl")
	if field.Present {
		at, err = afterTTL(field.Value, now)
	} else if field = f.Get("expires"); field.Present {
		at, err = absolute(field.Value)
	}
	if field.Check(err); at.IsZero() {
		return f.Value, at
	}
	if !at.After(now) {
		field.Failf("it expired at %s, and it is now %s", at.UTC().Format(time.RFC3339), now.UTC().Format(time.RFC3339))
	}
	return f.Value.Without("ttl").With("expires", value.Int(at.Add(time.Second-1).Unix())), at
}

func afterTTL(ttl value.Value, now time.Time) (time.Time, error) {
	text := ttl.Text()
	if ttl.Kind() == value.KindNumber {
		text += "s"
	}
	d, err := time.ParseDuration(text)
	if err != nil {
		return time.Time{}, fmt.Errorf(`%s is neither seconds nor a duration such as "90m"`, ttl.Brief())
	}
	return now.Add(d), nil
}

func absolute(expires value.Value) (time.Time, error) {
	if seconds := expires.Float(); expires.Kind() == value.KindNumber && math.Abs(seconds) <= maxSeconds {
		if seconds == 0 {
			return time.Time{}, nil
		}
		return time.UnixMilli(int64(seconds * 1000)), nil
	}
	at, err := time.Parse(time.RFC3339, expires.Text())
	if err != nil {
		return at, fmt.Errorf("%s is neither UNIX seconds nor an RFC 3339 time", expires.Brief())
	}
	return at, nil
}
