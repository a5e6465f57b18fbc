package outbox

import (
	"errors"

	"go.uber.org/zap"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/cluster"
)

func (o *outbox) remove(t *cluster.Turn, name string, mail *letter.Letter) {
	t.Batch.Delete(o.pending.Key(o.location, name))
	if mail.Action.QoS == 2 {
		t.Batch.Delete(o.publishedKey(name))
	}
	delete(o.paces, name)
}

// decline keeps no dead letter, since the action has had its effect. With a
// context broker that notifies each update, this is how every loop ends.
func (o *outbox) decline(t *cluster.Turn, name string, mail *letter.Letter) {
	o.remove(t, name, mail)
	o.tally(mail, "declined")
	o.trace(mail, cluster.Span{Detail: "declined: it has been run for this entity under this correlator"})
	o.Log.Warn("an action was declined: it has been run for this entity under this correlator", zap.String("location", o.location),
		zap.String("rule", mail.Action.Rule), zap.String("entity", mail.Action.Entity), zap.String("correlator", mail.Correlator))
}

// setAside makes a dead letter of a pending one.
func (o *outbox) setAside(t *cluster.Turn, name string, mail *letter.Letter) {
	o.remove(t, name, mail)
	o.dead.Push(&t.Batch, o.location, mail.Encode())
	o.newlyDead++
	o.tally(mail, "dead")
	o.trace(mail, cluster.Span{Detail: "now the dead letter " + mail.ID, Err: errors.New(mail.Error)})
	o.Log.Warn("an action is now a dead letter", zap.String("location", o.location), zap.String("rule", mail.Action.Rule),
		zap.String("id", mail.ID), zap.String("error", mail.Error))
}

// trimDead drops the oldest dead letters to make room for those of this turn.
func (o *outbox) trimDead(t *cluster.Turn) {
	if o.newlyDead == 0 {
		return
	}
	dropped, _ := o.dead.Trim(&t.Batch, o.location, o.DeadLetters-o.newlyDead) // if it fails, the next dead letter trims
	for range dropped {
		o.node.Drop()
	}
	o.newlyDead = 0
}
