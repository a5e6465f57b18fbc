package state

import (
	"bytes"
	"compress/gzip"
	"slices"
	"testing"

	"github.com/troupe-run/troupe/internal/kit/kv"
)

func FuzzEachKeyOfADumpIsOneOfTheState(f *testing.F) {
	f.Add(append(kv.AppendField(kv.AppendField([]byte{wireFormat, 7}, encodeKey(kv.Key{Table: "t", Owner: "o", Name: "n"})), "value"), 0))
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

func FuzzEntry(f *testing.F) {
	f.Add(command(1, func(b *kv.Batch) { b.Put(key("a"), []byte("v")) }).Data)
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := decodeEntry(data)
		if err != nil {
			return
		}
		if again, err := decodeEntry(e.Encode()); err != nil || !slices.EqualFunc(again.Batches, e.Batches, bytes.Equal) {
			t.Fatalf("%v became %v, %v", e, again, err)
		}
		for _, ops := range e.Batches {
			_, _ = kv.DecodeOps(ops) // it must not panic
		}
	})
}
