package smpp

import (
	"bytes"
	"testing"
)

func FuzzAUnitIsWrittenAsItWasRead(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x13\x80\x00\x00\x04\x00\x00\x00\x00\x00\x00\x00\x02id\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var again bytes.Buffer
		if p, err := read(bytes.NewReader(data)); err == nil && (p.write(&again) != nil || !bytes.HasPrefix(data, again.Bytes())) {
			t.Errorf("it has become %q", again.Bytes())
		}
	})
}
