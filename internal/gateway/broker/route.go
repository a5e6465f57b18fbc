package broker

import (
	"cmp"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/cluster"
)

// route takes a client's message to where its topic leads. id, if not empty,
// is for a header that gives none.
func (c *conn) route(m *cluster.Message, lifetime uint32, id string, once cluster.Once, done func(error)) {
	c.metrics.received.Inc()
	c.metrics.receivedBytes.Add(float64(len(m.Payload)))
	var tooLarge error
	if len(m.Payload) > c.MaxMessage {
		tooLarge = cluster.Failf(cluster.StatusTooLarge, "a message may have %d bytes; see limits.message", c.MaxMessage)
	}
	switch kind, address, name := cluster.ParseTopic(m.Topic); {
	case kind == cluster.RequestTopic:
		if err := c.awaitReceipt(&once.Receipt); err != nil {
			done(err)
			return
		}
		r := &cluster.Request{Caller: c.pass.Caller, Address: address, Name: name}
		var err error
		if r.Header, r.Params, err = c.unseal(m, id); tooLarge != nil {
			r.Params = nil // the response echoes them
		}
		if c.node.Brief(address) {
			c.node.Serve(r, m, cmp.Or(tooLarge, err), func() { done(nil) })
			return
		}
		// Another client may take its time, or need this connection meanwhile.
		c.node.Serve(r, m, cmp.Or(tooLarge, err), func() {})
		done(nil)
	case tooLarge != nil:
		done(tooLarge)
	case kind == cluster.ResponseTopic:
		done(c.answer(address, m))
	default:
		stamped, err := c.stamp(m, lifetime, id)
		if err != nil {
			done(err)
			return
		}
		c.node.PublishOnce(c.lingering, stamped, once, done)
	}
}

// awaitReceipt makes the id of a QoS 2 request durable before any actor sees it. Otherwise
// a resend to another node would get a new id, and take effect a second time.
func (c *conn) awaitReceipt(receipt *cluster.Batch) error {
	if receipt.Empty() {
		return nil
	}
	written := make(chan error, 1)
	c.commit(receipt, func(err error) { written <- err })
	select {
	case err := <-written:
		return err
	case <-c.lingering.Done():
		return c.lingering.Err()
	}
}

// stamp returns a plain message or an event as it goes on the bus, if the
// client may publish it. m keeps its payload, by which a resend is known.
func (c *conn) stamp(m *cluster.Message, lifetime uint32, id string) (_ *cluster.Message, err error) {
	if m.Session = c.key; lifetime > 0 {
		m.Expires = time.Now().Unix() + int64(lifetime)
	}
	kind, sender, eventType := cluster.ParseTopic(m.Topic)
	if kind != cluster.EventTopic {
		m.Header, err = cluster.Stamp(c.pass.ID, id, userProperty(m, "correlator"))
		return m, cmp.Or(c.pass.MayPublish(m.Topic), err)
	}
	if err := c.pass.MayEmit(sender); err != nil {
		return nil, err
	}
	header, params, err := c.unseal(m, id)
	if err != nil {
		return nil, err
	}
	event, err := cluster.NewEvent(header, eventType, params)
	if err != nil {
		return nil, err
	}
	if m.Header = header; len(m.Payload) > 0 || !m.Retain { // or a retained event could never be cleared
		m = new(*m)
		m.Payload = event.Payload
	}
	return m, nil
}

func userProperty(m *cluster.Message, name string) string {
	for _, property := range m.User {
		if property[0] == name {
			return property[1]
		}
	}
	return ""
}

// ownHeader is what a client may say of a header. The rest is overwritten.
type ownHeader struct {
	ID         string `json:"id"`
	Correlator string `json:"correlator"`
}

// unseal reads {"header", "params"}. It returns a header even with an error,
// so that the error can be answered.
func (c *conn) unseal(m *cluster.Message, id string) (cluster.Header, []byte, error) {
	var sealed struct {
		Header jsontext.Value `json:"header"`
		Params jsontext.Value `json:"params"`
	}
	var own ownHeader
	err := cluster.Decode("payload", m.Payload, &sealed, true)
	if err != nil {
		_ = cluster.Decode("payload", m.Payload, &sealed, false) // for the id, if there is one
	}
	err = cmp.Or(err, cluster.Decode("payload.header", sealed.Header, &own, false))
	header, stampErr := cluster.Stamp(c.pass.ID, cmp.Or(own.ID, id), cmp.Or(own.Correlator, userProperty(m, "correlator")))
	return header, sealed.Params, cmp.Or(err, stampErr)
}

// answer takes the response of a client that serves its own address. The
// request is named by echoing it, or by MQTT 5's correlation data.
func (c *conn) answer(caller string, m *cluster.Message) error {
	var reply struct {
		Request struct {
			Header ownHeader `json:"header"`
		} `json:"request"`
		Response jsontext.Value `json:"response"`
	}
	if err := cluster.Decode("payload", m.Payload, &reply, false); err != nil {
		return err
	}
	id := cmp.Or(reply.Request.Header.ID, string(m.CorrelationData))
	if id == "" {
		return cluster.Failf(cluster.StatusInvalid, `a response must echo its "request"`)
	}
	response, err := cluster.ParseResponse(reply.Response)
	if err != nil || response.Status == "" {
		err = cluster.Failf(cluster.StatusInvalid, `%s answered without a "response" that has a "status"`, c.pass.ID)
		response = cluster.Fail(cluster.Failf(cluster.StatusFailure, "%w", err))
	}
	c.node.Answer(cluster.Answer{From: c.pass.ID, Caller: caller, ID: id, Response: response})
	return err
}
