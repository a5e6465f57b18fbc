package script

import (
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/environ/internal/guest"
)

// weigh estimates what JSON takes once goja has parsed it. Two bytes can become
// an array of hundreds.
func weigh(json []byte) int64 {
	const container, member, element = 300, 120, 32
	weight, quoted := 2*len(json), false
	for i := 0; i < len(json); i++ {
		switch c := json[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '[' || c == '{':
			weight += container
		case c == ':':
			weight += member
		case c == ',':
			weight += element
		}
	}
	return int64(weight)
}

// admit keeps callers from taking an aktor past its container's memory with their
// payloads alone, for which the aktor would be charged.
func (r *runtimeState) admit(c guest.Call) (weight int64, _ error) {
	most := r.container.heap.limit.Load() / 8
	switch weight = weigh(c.Body); {
	case weight > most:
		return 0, cluster.Failf(cluster.StatusTooLarge, "this payload would take about %d bytes in JavaScript, and may take %d: an eighth of container.memory", weight, most)
	case c.Name != "" && r.weight+weight > 2*most:
		return 0, cluster.Failf(cluster.StatusBusy, "the aktor is at work on too many large requests; try again")
	}
	return weight, nil
}
