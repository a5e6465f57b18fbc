package queue

import (
	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/extensions"
)

// inboxes makes a Table an extension of an actor system.
type inboxes struct{ *Table }

var inboxesID = extensions.NextExtensionID()

// ExtensionID implements extensions.Extension.
func (inboxes) ExtensionID() extensions.ExtensionID { return inboxesID }

// SetInboxes adds the table that a node's bus writes to the node's actor system.
func SetInboxes(system *actor.ActorSystem, t *Table) { system.Extensions.Register(inboxes{t}) }

// InboxesOf returns the inboxes of the node that has an actor system.
func InboxesOf(system *actor.ActorSystem) *Table {
	found, _ := system.Extensions.Get(inboxesID).(inboxes)
	return found.Table
}
