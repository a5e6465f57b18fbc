package epl

import (
	"cmp"
	"slices"

	"github.com/troupe-run/troupe/engine/internal/memory"
	"github.com/troupe-run/troupe/engine/internal/stream"
	"github.com/troupe-run/troupe/engine/internal/value"
)

// thread is one way of reading the events of a partition from some event on.
type thread struct {
	At    int   `json:"at"`    // the instruction that takes the next event
	From  int64 `json:"from"`  // the number of its first event
	Began int64 `json:"began"` // and the time of that
	// Runs are pairs of a variable and how many events in a row it took.
	Runs [][2]int `json:"runs"`
}

func (th thread) taking(variable int) thread {
	th.Runs = slices.Clone(th.Runs)
	if last := len(th.Runs) - 1; last >= 0 && th.Runs[last][0] == variable {
		th.Runs[last][1]++
	} else {
		th.Runs = append(th.Runs, [2]int{variable, 1})
	}
	return th
}

// end returns the number of the event after its last.
func (th thread) end() int64 {
	for _, run := range th.Runs {
		th.From += int64(run[1])
	}
	return th.From
}

// progress is what is kept of a partition, beside the events that its threads hold.
type progress struct {
	Next    int64    `json:"next"`             // the number of the next event
	Threads []thread `json:"threads,omitzero"` // the earliest first, and of those the best
	Matches []thread `json:"matches,omitzero"` // those that wait for the interval to pass
}

// partition is one during a turn.
type partition struct {
	*recognizer
	progress
	t      *turn
	key    string
	events memory.Table[value.Value]
	parsed map[int64]value.Value
}

func partitions(t *turn) memory.Table[progress] {
	return memory.Open[progress](t.Space, string(sourceStage)+"partitions")
}

func (r *recognizer) open(t *turn, key string) *partition {
	p := &partition{recognizer: r, t: t, key: key, parsed: make(map[int64]value.Value)}
	p.progress, _ = partitions(t).Get(key)
	p.events = memory.Open[value.Value](t.Space, string(sourceStage)+"events/"+key)
	if r.age > 0 {
		aged := func(th thread) bool { return th.Began+r.age <= t.Now }
		p.Threads, p.Matches = slices.DeleteFunc(p.Threads, aged), slices.DeleteFunc(p.Matches, aged)
	}
	return p
}

func (*recognizer) start(*turn) {}

func (r *recognizer) offer(t *turn, event stream.Event) {
	if !r.filter.passes(t, event) {
		return
	}
	if key := t.key(r.partitionBy); !t.faulted() {
		p := r.open(t, key)
		p.advance(event.Data)
		p.settle()
	}
}

func (r *recognizer) ring(t *turn, c *memory.Cell) { r.open(t, c.Key).settle() }

// advance gives an event to each thread, and to new ones that start with it.
func (p *partition) advance(event value.Value) {
	t, number, threads := p.t, p.Next, p.Threads
	p.Next, p.Threads, p.parsed[number] = number+1, nil, event
	p.events.Put(serialKey(number), event)
	for _, at := range p.reach(nil, 0, map[int]bool{}) {
		if at < len(p.program) {
			threads = append(threads, thread{At: at, From: number, Began: t.Now})
		}
	}
	t.back = func(n int) value.Value { return p.event(number - int64(n)) }
	defer func() { t.back = nil }()

	matched := int64(-1) // the first event of the last match
	for _, th := range threads {
		index := p.program[th.At].variable
		v := p.variables[index]
		if t.env.Event, t.env.Tags = event, p.tags(th, v.reads); !t.Budget.Keep(1+len(th.Runs)) || !t.holds(v.define) {
			continue
		}
		th = th.taking(index)
		for _, th.At = range p.reach(nil, th.At+1, map[int]bool{}) {
			switch outranked := !p.all && matched == th.From; {
			case th.At < len(p.program) && (!outranked || p.interval == 0):
				p.Threads = append(p.Threads, th)
			case outranked:
			case p.all:
				p.Matches = append(p.Matches, th)
			default:
				// What was kept after an earlier match was preferred to it.
				p.Matches = append(slices.DeleteFunc(p.Matches, func(m thread) bool { return m.From == th.From }), th)
				matched = th.From
			}
		}
	}
	if len(p.Threads)+len(p.Matches) > 0 {
		t.Notef("the event is a row of a match that is not complete")
	}
}

// settle passes on the matches that are ready, and stores the rest.
func (p *partition) settle() {
	slices.SortStableFunc(p.Matches, func(a, b thread) int { return cmp.Compare(a.From, b.From) })
	var inputs []input
	var waiting []thread
	skipTo := int64(0) // threads from before this event are given up
	for _, m := range p.Matches {
		switch {
		case m.From < skipTo && !p.all:
		case !p.ready(m):
			waiting = append(waiting, m)
		default:
			inputs = p.measure(inputs, m)
			skipTo = max(skipTo, map[string]int64{"past last": m.end(), "to next": m.From + 1}[p.skip])
		}
	}
	skipped := func(th thread) bool { return th.From < skipTo }
	p.Threads, p.Matches = slices.DeleteFunc(p.Threads, skipped), slices.DeleteFunc(waiting, skipped)
	p.store()
	p.t.admit(inputs...)
}

func (p *partition) ready(m thread) bool {
	return m.Began+p.interval <= p.t.Now || p.interval == 0 ||
		p.orTerminated && !slices.ContainsFunc(p.Threads, func(th thread) bool { return th.From == m.From })
}

func (p *partition) measure(inputs []input, m thread) []input {
	t, last := p.t, p.event(m.end()-1)
	t.env.Event, t.env.Tags = last, p.tags(m, p.names)
	members := make([]value.Member, len(p.measures))
	for i, c := range p.measures {
		members[i] = value.Member{Key: c.name, Value: c.Eval(&t.env).JSON()}
	}
	if t.faulted() {
		return inputs
	}
	return append(inputs, input{Event: value.Object(members...), Subject: last})
}

func (p *partition) store() {
	oldest, due := p.Next-int64(p.lookback), int64(0)
	for _, th := range slices.Concat(p.Threads, p.Matches) {
		oldest = min(oldest, th.From)
	}
	for c := p.events.At(0); c != nil && c.Key < serialKey(max(oldest, 0)); c = p.events.At(0) {
		p.events.Delete(c.Key)
	}
	if len(p.Matches) > 0 {
		due = p.Matches[0].Began + p.interval
	} else if len(p.Threads) > 0 && p.age > 0 {
		due = p.Threads[0].Began + p.age
	}
	if p.events.Len() == 0 {
		partitions(p.t).Delete(p.key)
	} else {
		partitions(p.t).PutDue(p.key, p.progress, due)
	}
}

func (p *partition) event(number int64) value.Value {
	event, ok := p.parsed[number]
	if !ok {
		event, _ = p.events.Get(serialKey(number))
		p.parsed[number] = event
	}
	return event
}

// tags returns the events that a thread has taken for some variables.
func (p *partition) tags(th thread, only []string) value.Value {
	var members []value.Member
	for i, v := range p.variables {
		if !slices.Contains(only, v.name) {
			continue
		}
		var events []value.Value
		number := th.From
		for _, run := range th.Runs {
			for n := 0; run[0] == i && n < run[1] && p.t.Budget.Spend(1); n++ {
				events = append(events, p.event(number+int64(n)))
			}
			number += int64(run[1])
		}
		if v.many {
			members = append(members, value.Member{Key: v.name, Value: value.Array(events...)})
		} else if len(events) > 0 {
			members = append(members, value.Member{Key: v.name, Value: events[len(events)-1]})
		}
	}
	return value.Object(members...)
}
