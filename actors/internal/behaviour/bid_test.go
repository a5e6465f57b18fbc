package behaviour

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-run/troupe/cluster"
)

func TestBids(t *testing.T) {
	node := bidder{
		Member: cluster.Member{Labels: map[string]string{"tier": "edge", "gpu": "2"}}, os: "linux", arch: "arm64",
		hasCommand: func(name string) bool { return name == "aplay" },
	}
	same := func(*bidder) {}
	for _, c := range []struct {
		manifest string
		change   func(*bidder)
		want     string
	}{
		{`{}`, same, "0"},
		{`{}`, func(b *bidder) { b.aktors, b.busy = 24, 1.9 }, "0"},
		{`{}`, func(b *bidder) { b.aktors, b.busy, b.bias = 50, 40, 1 }, "-6"},
		{`{"prefers": [{"label": "tier=edge", "bid": 10}, {"label": "tier=core", "bid": 100}, {"label": "gpu", "bid": -3}]}`, same, "7"},
		{`{"requires": {"os": "linux", "arch": "arm64", "labels": {"gpu": "2"}, "commands": ["aplay"]}}`, same, "0"},
		{`{"requires": {"os": "windows"}}`, same, "it runs linux, not windows"},
		{`{"requires": {"arch": "amd64"}}`, same, "it is arm64, not amd64"},
		{`{"requires": {"labels": {"gpu": "4"}}}`, same, "it lacks the label gpu=4"},
		{`{"requires": {"commands": ["ffmpeg"]}}`, same, "it lacks the command ffmpeg"},
		{`{"aktor": {"interpreter": "node"}}`, same, "it lacks the command node"},
		{`{"aktor": {"script": "", "executables": {"linux/amd64": "a"}}}`, same, "there is no executable for linux/arm64"},
		{`{"aktor": {"script": "", "executables": {"linux": "a"}}}`, same, "0"},
		{`{}`, func(b *bidder) { b.accept, b.reject = []string{"*"}, []string{"chi*"} }, "its policy rejects chime"},
		{`{}`, func(b *bidder) { b.accept = []string{"camera-*"} }, "its policy accepts only camera-*"},
		{`{}`, func(b *bidder) { b.Draining = true }, "it is being drained"},
	} {
		m, b := manifest{Name: "chime", Aktor: aktor{Script: "main.js"}}, node
		if err := cluster.Decode("manifest", []byte(c.manifest), &m, true); err != nil {
			t.Fatal(err)
		}
		c.change(&b)
		made := b.bidFor(&m)
		if got := cmp.Or(made.NoBid, fmt.Sprint(*cmp.Or(made.Bid, new(0)))); got != c.want {
			t.Errorf("%s: got %s, want %s", c.manifest, got, c.want)
		}
	}
}

func TestTheHighestWinsThenTheLocalNodeThenTheFirst(t *testing.T) {
	for local, want := range map[string]string{"d": "high d b c low none", "low": "high b c d low none", "none": "high b c d low none"} {
		bids := []bid{{Node: "none"}, {Node: "low", Bid: new(-5)}, {Node: "b", Bid: new(0)}, {Node: "c", Bid: new(0)}, {Node: "high", Bid: new(1)}, {Node: "d", Bid: new(0)}}
		rank(bids, local)
		var got []string
		for _, b := range bids {
			got = append(got, b.Node)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("from %s: got %s, want %s", local, got, want)
		}
	}
}
