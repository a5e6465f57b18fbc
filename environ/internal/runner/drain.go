package runner

import "slices"

// admitCallbacks lets through those of the held requests that a call in progress
// has led to. That call may be waiting for one, and the drain for that call.
func (a *actor) admitCallbacks() {
	firsts := make(map[string]*job, len(a.busy)) // by correlator
	for number, j := range a.busy {
		if first := firsts[j.call.Cause.Correlator]; first == nil || number < first.call.Number {
			firsts[j.call.Cause.Correlator] = j
		}
	}
	a.queue = slices.DeleteFunc(a.queue, func(j *job) bool {
		admit := j.follows(firsts[j.call.Cause.Correlator]) && a.hasRoom()
		if admit {
			a.hand(j)
		}
		return admit
	})
}

// follows reports whether a request may come of a call with the same correlator. One
// that is just like the call is from a client that gives all its requests one
// correlator, and would keep the drain from ending.
func (j *job) follows(first *job) bool {
	if first == nil || j.request == nil {
		return false
	}
	return first.request == nil || first.request.Header.From != j.request.Header.From || first.call.Name != j.call.Name
}
