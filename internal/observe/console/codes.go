package console

import (
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"sync"
	"time"
)

const (
	codeLife = 10 * time.Minute
	// A further code ends the oldest of the same caller, so that no caller can
	// spoil another's link, and there are never more than so many for each token.
	codesPerCaller = 8
)

// codes stand in for tokens where a token must not go: in a terminal, a log or
// a URL. Each is good once, on this node. The zero value is ready for use.
type codes struct {
	mu   sync.Mutex
	open map[string][]voucher // by caller, oldest first
}

type voucher struct {
	// digest is of the code, so the time that a comparison takes tells nothing.
	digest  [sha256.Size]byte
	token   string
	expires time.Time
}

func (c *codes) issue(caller, token string, now time.Time) (code string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == nil {
		c.open = make(map[string][]voucher)
	}
	c.expire(now)
	code = rand.Text()
	own := c.open[caller]
	if len(own) == codesPerCaller {
		own = slices.Delete(own, 0, 1)
	}
	c.open[caller] = append(own, voucher{sha256.Sum256([]byte(code)), token, now.Add(codeLife)})
	return code
}

func (c *codes) redeem(code string, now time.Time) (token string, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.expire(now)
	digest := sha256.Sum256([]byte(code))
	for caller, own := range c.open {
		if i := slices.IndexFunc(own, func(v voucher) bool { return v.digest == digest }); i >= 0 {
			token = own[i].token
			c.open[caller] = slices.Delete(own, i, i+1)
			return token, true
		}
	}
	return "", false
}

// expire needs mu.
func (c *codes) expire(now time.Time) {
	for caller, own := range c.open {
		if c.open[caller] = slices.DeleteFunc(own, func(v voucher) bool { return !now.Before(v.expires) }); len(c.open[caller]) == 0 {
			delete(c.open, caller)
		}
	}
}
