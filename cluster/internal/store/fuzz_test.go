package store

import (
	"bytes"
	"compress/gzip"
	"testing"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

func FuzzEachKeyOfADumpIsOneOfTheState(f *testing.F) {
	f.Add(append(kv.AppendField(kv.AppendField([]byte{format, 7}, encodeKey(Key{Table: "t", Owner: "o", Name: "n"})), "value"), 0))
	f.Fuzz(func(t *testing.T, records []byte) {
		var dump bytes.Buffer
		zipped, _ := gzip.NewWriterLevel(&dump, gzip.NoCompression)
		_, _ = zipped.Write(append([]byte(dumpMagic), records...)) // into memory
		_ = zipped.Close()
		_, _ = readDump(&dump, func(key, _ []byte, _ uint64) error { // most are damaged
			if parseKey(key); key[0] != statePrefix {
				t.Errorf("it would overwrite %q", key)
			}
			return nil
		})
	})
}
