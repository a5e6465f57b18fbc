package supervise

import "time"

// dispatcher runs mailboxes on goroutines that it keeps for a while. A new one
// for each run, as Proto.Actor would make, spends a twentieth of a request on
// growing its stack. There is no bound, so an actor that blocks holds up no other.
type dispatcher chan func()

// Schedule implements actor.Dispatcher.
func (d dispatcher) Schedule(run func()) {
	select {
	case d <- run:
	default:
		go d.work(run)
	}
}

// work ends when it is handed nil, which each worker has sent once, to whichever
// is idle. Waiting on a timer as well would wake another thread after each run.
func (d dispatcher) work(run func()) {
	const lifetime = 5 * time.Second
	time.AfterFunc(lifetime, func() { d <- nil })
	for ; run != nil; run = <-d {
		run()
	}
}

// Throughput is how many messages an actor takes before it yields.
func (dispatcher) Throughput() int { return 300 }
