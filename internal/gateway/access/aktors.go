package access

import (
	"crypto/sha256"

	"github.com/troupe-run/troupe/cluster"
)

// The methods here make Tokens an environ.Tokens.

func aktorKey(id, slot string) cluster.Key {
	return cluster.Key{Table: aktorTable, Owner: id, Name: slot}
}

// Issue adds to a batch that a token with a digest is a hosted aktor's.
func (*Tokens) Issue(b *cluster.Batch, caller cluster.Caller, slot string, sum []byte) {
	put(b, aktorKey(caller.ID, slot), caller, digest(sum))
}

// Withdraw adds the end of a hosted aktor's token to a batch.
func (*Tokens) Withdraw(b *cluster.Batch, id, slot string) { b.Delete(aktorKey(id, slot)) }

// Holder returns the id that has a token, or "".
func (t *Tokens) Holder(token string) string {
	if pass := t.holder(sha256.Sum256([]byte(token))); pass != nil {
		return pass.ID
	}
	return ""
}

// CheckID keeps a caller from getting at another's address by giving it to a
// child. System may also name a service.
func (t *Tokens) CheckID(id string, starter *cluster.Caller) error {
	if starter.Role == cluster.System && id != systemID && id != anonymousID {
		return nil
	}
	if err := checkID(id); err != nil || !t.taken(id) {
		return err
	}
	return cluster.Failf(cluster.StatusUnauthorized, "the id %q is that of a client with a token; choose another", id)
}
