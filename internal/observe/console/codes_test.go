package console

import (
	"testing"
	"time"
)

func TestCodes(t *testing.T) {
	var c codes
	start := time.Now()
	expect := func(what, code string, after time.Duration, want string) {
		t.Helper()
		if token, ok := c.redeem(code, start.Add(after)); token != want || ok != (want != "") {
			t.Errorf("%s gives %q, %v; want %q", what, token, ok, want)
		}
	}

	code := c.issue("ops", "secret", start)
	expect("a wrong code", code[1:], 0, "")
	expect("a code just in time", code, codeLife-time.Second, "secret")
	expect("a used code", code, 0, "")
	expect("a late code", c.issue("ops", "secret", start), codeLife, "")
	if len(c.open) != 0 {
		t.Errorf("tokens are still held for %d callers", len(c.open))
	}

	others, oldest, next := c.issue("ops", "secret", start), c.issue("lamp", "other", start), c.issue("lamp", "other", start)
	for range codesPerCaller - 1 {
		c.issue("lamp", "other", start)
	}
	expect("the oldest of too many", oldest, 0, "")
	expect("the next of them", next, 0, "other")
	expect("another caller's", others, 0, "secret")
}
