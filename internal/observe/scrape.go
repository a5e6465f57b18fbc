package observe

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/troupe-run/troupe/cluster"
)

// scrape is the figures that operations give, to one caller at one moment. It is
// a prometheus.Collector.
type scrape struct {
	mu      sync.Mutex
	metrics []prometheus.Metric
}

// maxNames is how many robots, or bridges, have series of their own.
const maxNames = 200

func (s *Service) scrape(ctx context.Context, caller *cluster.Caller) *scrape {
	out := new(scrape)
	var asking sync.WaitGroup
	for _, part := range []struct {
		name, address string
		read          func(context.Context, *cluster.Caller, *scrape) error
	}{
		{"aktors", "service/environ", s.scrapeAktors},
		{"robots", "service/items", s.scrapeRobots},
		{"behaviours", "service/behaviours", s.scrapeBehaviours},
		{"bridges", "service/bridges", s.scrapeBridges},
	} {
		if s.node.Hosts(part.address) {
			asking.Go(func() {
				err := part.read(ctx, caller, out)
				out.add("troupe_scrape_success", "Whether a part's service gave its figures.", truth(err == nil), prometheus.Labels{"part": part.name})
			})
		}
	}
	asking.Wait()
	return out
}

// Describe implements prometheus.Collector. What there is depends on the caller.
func (*scrape) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s *scrape) Collect(to chan<- prometheus.Metric) {
	for _, m := range s.metrics {
		to <- m
	}
}

func (s *scrape) add(name, help string, value float64, labels prometheus.Labels) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.metrics = append(s.metrics, prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), kind, value))
}

func label(text string) string { return strings.ToValidUTF8(text, "?") }

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func (s *Service) scrapeAktors(ctx context.Context, caller *cluster.Caller, out *scrape) error {
	aktors, err := s.aktors(ctx, caller)
	if err != nil {
		return err
	}
	states, restarts := map[string]float64{"running": 0, "restarting": 0, "faulty": 0, "stranded": 0}, 0
	for _, a := range aktors {
		states[a.State]++
		restarts += a.Restarts
	}
	for state, n := range states {
		out.add("troupe_aktors", "Aktors in the cluster.", n, prometheus.Labels{"state": state})
	}
	out.add("troupe_aktor_restarts", "Faults of the cluster's aktors, since each was last started.", float64(restarts), nil)
	return nil
}

func (s *Service) scrapeRobots(ctx context.Context, caller *cluster.Caller, out *scrape) error {
	type robot struct {
		Name     string  `json:"name"`
		Paused   bool    `json:"paused"`
		Stranded bool    `json:"stranded"`
		Waiting  float64 `json:"waiting"`
		Working  float64 `json:"working"`
		Done     float64 `json:"done"`
		Failed   float64 `json:"failed"`
	}
	line, err := read[struct {
		Robots []robot `json:"robots"`
	}](ctx, s, caller, "service/items", "line")
	if err != nil {
		return err
	}
	states, items := map[string]float64{"active": 0, "paused": 0, "stranded": 0}, make(map[[2]string]float64)
	for i, r := range line.Robots {
		switch {
		case r.Paused:
			states["paused"]++
		case r.Stranded:
			states["stranded"]++
		default:
			states["active"]++
		}
		if i >= maxNames {
			r.Name = "$other" // which no address can be
		}
		for state, n := range map[string]float64{"waiting": r.Waiting, "working": r.Working, "done": r.Done, "failed": r.Failed} {
			items[[2]string{r.Name, state}] += n
		}
	}
	for state, n := range states {
		out.add("troupe_robots", "Robots in the cluster.", n, prometheus.Labels{"state": state})
	}
	for at, n := range items {
		out.add("troupe_robot_items", "Items at each robot.", n, prometheus.Labels{"robot": at[0], "state": at[1]})
	}
	return nil
}

func (s *Service) scrapeBehaviours(ctx context.Context, caller *cluster.Caller, out *scrape) error {
	type behaviour struct {
		Nodes []string `json:"nodes"`
	}
	list, err := read[struct {
		Behaviours []behaviour `json:"behaviours"`
	}](ctx, s, caller, "service/behaviours", "list")
	if err != nil {
		return err
	}
	published := len(list.Behaviours)
	installed := len(slices.DeleteFunc(list.Behaviours, func(b behaviour) bool { return len(b.Nodes) == 0 }))
	for state, n := range map[string]int{"installed": installed, "available": published - installed} {
		out.add("troupe_behaviours", "Behaviours in the cluster.", float64(n), prometheus.Labels{"state": state})
	}

	type events struct {
		Events float64 `json:"events"`
	}
	types, err := read[struct {
		Blacklist []none   `json:"blacklist"`
		Held      []events `json:"held"`
	}](ctx, s, caller, "service/behaviours", "blacklist")
	if err != nil {
		return err
	}
	held := 0.0
	for _, h := range types.Held {
		held += h.Events
	}
	out.add("troupe_behaviour_held_events", "Events that wait for a behaviour to be installed.", held, nil)
	out.add("troupe_behaviour_blacklisted_types", "Types of event for which no behaviour is sought.", float64(len(types.Blacklist)), nil)
	return nil
}

func (s *Service) scrapeBridges(ctx context.Context, caller *cluster.Caller, out *scrape) error {
	type bridge struct {
		Name         string  `json:"name"`
		State        string  `json:"state"`
		Backlog      float64 `json:"backlog"`
		BacklogBytes float64 `json:"backlog_bytes"`
		Received     float64 `json:"received"`
		Sent         float64 `json:"sent"`
		Refused      float64 `json:"refused"`
		Dropped      float64 `json:"dropped"`
	}
	status, err := read[struct {
		Bridges []bridge `json:"bridges"`
	}](ctx, s, caller, "service/bridges", "status")
	for _, b := range status.Bridges[:min(len(status.Bridges), maxNames)] {
		named := prometheus.Labels{"bridge": b.Name}
		out.add("troupe_bridge_connected", "Whether a bridge is connected, on any node.", truth(b.State == "connected"), named)
		out.add("troupe_bridge_backlog_messages", "Messages that wait to go out over a bridge.", b.Backlog, named)
		out.add("troupe_bridge_backlog_bytes", "The size of those messages.", b.BacklogBytes, named)
		for outcome, n := range map[string]float64{"received": b.Received, "sent": b.Sent, "refused": b.Refused, "dropped": b.Dropped} {
			out.add("troupe_bridge_messages_total", "Messages of a bridge.", n, prometheus.Labels{"bridge": b.Name, "outcome": outcome})
		}
	}
	return err
}
