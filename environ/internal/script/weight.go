package script

import (
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
)

// weigh estimates what JSON takes once goja has parsed it, and finds how deep it is
// nested. Two bytes can become an array of hundreds.
func weigh[T string | []byte](json T) (_ int64, deepest int) {
	const container, member, element = 300, 120, 32
	weight, depth, quoted := 2*int64(len(json)), 0, false
	for i := 0; i < len(json); i++ {
		switch c := json[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '[' || c == '{':
			weight, depth = weight+container, depth+1
			deepest = max(deepest, depth)
		case c == ']' || c == '}':
			depth--
		case c == ':':
			weight += member
		case c == ',':
			weight += element
		}
	}
	return weight, deepest
}

// fits returns the weight of JSON that goja can safely parse. It does so by recursion,
// and Go cannot recover from a full stack.
func fits[T string | []byte](json T, limit int64) (int64, error) {
	const maxNesting = 10_000
	switch weight, depth := weigh(json); {
	case depth > maxNesting:
		return 0, cluster.Failf(cluster.StatusTooLarge, "this JSON is nested more than %d deep", maxNesting)
	case weight > share(limit)/2:
		return 0, cluster.Failf(cluster.StatusTooLarge, "this JSON would take about %d bytes in JavaScript, and may take %d: an eighth of container.memory", weight, share(limit)/2)
	default:
		return weight, nil
	}
}

// admit keeps callers from taking an aktor past its container's memory with their
// payloads alone, for which the aktor would be charged.
func (r *runtimeState) admit(c guest.Call) (int64, error) {
	limit := r.container.heap.limit.Load()
	weight, err := fits(c.Body, limit)
	if err == nil && c.Name != "" && r.weight+weight > share(limit) {
		return 0, cluster.Failf(cluster.StatusBusy, "the aktor is at work on too many large requests; try again")
	}
	return weight, err
}
