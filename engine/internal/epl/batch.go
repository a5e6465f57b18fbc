package epl

// collect holds a row back for the next batch.
func (p pane) collect(r row) {
	if p.t.prepare(&r); r.Dropped {
		r.input = input{}
	}
	r.Serial = p.t.serial()
	p.pending().Put(r.Serial, r)
	if p.pending().Len() == p.batchLength {
		p.release()
		return
	}
	if p.batchTime > 0 {
		p.wind()
	}
	switch {
	case r.Dropped || !p.t.Explaining:
	case p.batchTime > 0:
		p.t.Notef("the event waits in a batch that ends at %s", moment(p.clock().Cell("").Due))
	default:
		p.t.Notef("the event is number %d of a batch of %d", p.pending().Len(), p.batchLength)
	}
}

// wind sets the timer for the end of the batch, unless it is set.
func (p pane) wind() {
	anchor, c := p.t.Now, p.clock().Cell("")
	switch {
	case c != nil && c.Due != 0:
		return
	case p.anchor != nil:
		anchor = *p.anchor
	case c != nil && !p.sinceFlush:
		anchor = p.clock().Read(c)
	}
	p.clock().PutDue("", anchor, p.t.NextTick(anchor, p.batchTime))
}

// release puts the pending rows in the place of the last batch.
func (p pane) release() {
	entered, left := p.pending().Drain(), p.rows().Drain()
	if p.t.aggregated() || p.t.leaving || p.t.output.snapshots() {
		for _, r := range entered {
			if !p.t.leaving && !p.t.output.snapshots() {
				r.input = input{}
			}
			p.rows().Put(r.Serial, r)
		}
	}
	if p.batchTime > 0 {
		// The timer stops when there is nothing more to give or to take back, but
		// later batches keep in step with the earlier.
		anchor, _ := p.clock().Get("")
		if p.clock().Put("", anchor); p.forced || len(entered)+len(left) > 0 {
			p.wind()
		}
	}
	if p.t.update(entered, left); p.forced && len(entered)+len(left) == 0 {
		p.t.deliver(p.t.overall(), 0, 0)
	}
}
