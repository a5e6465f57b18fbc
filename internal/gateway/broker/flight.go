package broker

import "github.com/mochi-mqtt/server/v2/packets"

func (p *parcel) taken() {
	if p.Taken != nil {
		p.Taken()
	}
}

// launch gives a parcel its packet id, if the client has room for it.
func (c *conn) launch(p *parcel) bool {
	o := &c.out
	if p.QoS == 0 {
		p.taken()
		return true
	}
	if len(o.inFlight) >= o.window || o.inFlight[p.id] != nil {
		return false
	}
	for p.id == 0 {
		if o.lastID++; o.inFlight[o.lastID|firstLiveID] == nil {
			p.id = o.lastID | firstLiveID
		}
	}
	switch {
	case p.Released:
		p.awaits = packets.Pubcomp
	case p.QoS == 2:
		p.awaits = packets.Pubrec
	default:
		p.awaits = packets.Puback
	}
	if o.inFlight == nil {
		o.inFlight = make(map[uint16]*parcel)
	}
	if o.inFlight[p.id] = p; p.name != "" {
		c.session.sent = max(c.session.sent, p.name)
	}
	return true
}

// acknowledged takes a PUBACK, PUBREC or PUBCOMP. One that is not due is passed
// over, so each parcel costs the store at most two writes.
func (c *conn) acknowledged(pk *packets.Packet) {
	id, kind := pk.PacketID, pk.FixedHeader.Type
	received := kind == packets.Pubrec && pk.ReasonCode < packets.ErrUnspecifiedError.Code
	c.mu.Lock()
	p := c.out.inFlight[id]
	due := p != nil && p.awaits == kind
	if due {
		if p.awaits = 0; received {
			p.awaits = packets.Pubcomp
		}
	}
	c.mu.Unlock()
	switch {
	case received && id >= firstLiveID: // even if it is of the connection before
		c.send(withReason(packets.Pubrel, id, nil))
	case received && due:
		c.session.release(c, p, func() { c.send(withReason(packets.Pubrel, id, nil)) })
	case due:
		c.settle(p)
	}
}

// settle frees a parcel's packet id. At QoS 2 that waits until the inbox has
// forgotten it, lest its PUBREL be sent again for another message.
func (c *conn) settle(p *parcel) {
	free := func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.out.inFlight[p.id] == p {
			delete(c.out.inFlight, p.id)
		}
		if len(c.out.stored.parcels)+len(c.out.live.parcels) > 0 {
			c.flush()
		}
	}
	switch {
	case p.name == "":
		free()
		p.taken()
	case p.QoS == 2:
		c.session.remove(c, p.name, free)
	default:
		c.session.remove(c, p.name, func() {})
		free()
	}
}
