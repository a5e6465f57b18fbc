package bridge

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"slices"
	"testing"
)

func FuzzNoPacketPastTheLimitGetsThrough(f *testing.F) {
	f.Add([]byte("\x32\x07\x00\x01t\x00\x01\x00x\xd0\x00"), uint32(0))
	f.Add([]byte("\x32\x80\x80\x05\x00\x01t\x00\x01\x00"), uint32(90_000))
	f.Fuzz(func(t *testing.T, head []byte, padding uint32) {
		const limit = 16
		stream := slices.Concat(head, make([]byte, padding%100_000))
		passed, _ := io.ReadAll(&wire{reader: bufio.NewReader(bytes.NewReader(stream)), maxMessage: limit}) // it may end anywhere
		for len(passed) > 1 {
			length, size := binary.Uvarint(passed[1:])
			if size <= 0 || length > 2*(limit+overhead) {
				t.Fatalf("a packet declares %d bytes", length)
			}
			passed = passed[min(1+size+int(length), len(passed)):]
		}
	})
}
