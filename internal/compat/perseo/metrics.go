package perseo

import (
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/troupe-run/troupe/actors"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/compat/ngsi"
)

// counters are by the names that Perseo gives them.
type counters map[string]float64

func (c counters) add(more counters) {
	for name, n := range more {
		c[name] += n
	}
}

// outcomes returns the three counters of something that may fail.
func outcomes(name string, all, failed int) counters {
	title := strings.ToUpper(name[:1]) + name[1:]
	return counters{name: float64(all), "ok" + title: float64(all - failed), "failed" + title: float64(failed)}
}

// actionCounters are by the protocol that the outbox counts under.
var actionCounters = map[string]string{
	"update": "actionEntityUpdate", "sms": "actionSMS", "smpp": "actionSMPP", "email": "actionEmail", "post": "actionHttpPost",
}

// zeros has every counter, since clients expect one even if nothing was counted.
func zeros() counters {
	c := counters{"serviceTime": 0, "firedRules": 0, "errAction": 0}
	c.add(transactions("incoming", actors.Traffic{}))
	c.add(transactions("outgoing", actors.Traffic{}))
	for _, name := range []string{"notifications", "ruleCreation", "ruleUpdate", "ruleDelete"} {
		c.add(outcomes(name, 0, 0))
	}
	for _, name := range actionCounters {
		c.add(outcomes(name, 0, 0))
	}
	return c
}

func transactions(way string, t actors.Traffic) counters {
	name := way + "Transactions"
	return counters{
		name: float64(t.Calls), name + "Errors": float64(t.FailedCalls),
		name + "RequestSize": float64(t.Sent), name + "ResponseSize": float64(t.Received),
	}
}

// meter counts the requests that this node has served.
type meter struct {
	mu      sync.Mutex
	tenants map[ngsi.Tenant]counters
}

// maxTenants bounds the meter, since any caller can make up names. Further
// tenants are counted under none.
const maxTenants = 10_000

func (m *meter) add(tenant ngsi.Tenant, more ...counters) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.tenants == nil {
		m.tenants = make(map[ngsi.Tenant]counters)
	}
	if m.tenants[tenant] == nil && len(m.tenants) >= maxTenants {
		tenant = ngsi.Tenant{}
	}
	if m.tenants[tenant] == nil {
		m.tenants[tenant] = make(counters)
	}
	for _, c := range more {
		m.tenants[tenant].add(c)
	}
}

func (m *meter) served(tenant ngsi.Tenant, counter string, request, response int, took time.Duration, err error) {
	t := actors.Traffic{Calls: 1, Sent: request, Received: response}
	if err != nil {
		t.FailedCalls++
	}
	var own counters
	if counter != "" {
		own = outcomes(counter, 1, t.FailedCalls)
	}
	m.add(tenant, own, transactions("incoming", t), counters{"serviceTime": float64(took) / float64(time.Millisecond)})
}

// read returns the counters of the tenants that a caller may use.
func (m *meter) read(caller *cluster.Caller, reset bool) map[ngsi.Tenant]counters {
	m.mu.Lock()
	defer m.mu.Unlock()
	seen := make(map[ngsi.Tenant]counters)
	for tenant, c := range m.tenants {
		if caller.MayUse(tenant.Location()) != nil {
			continue
		}
		if seen[tenant] = maps.Clone(c); reset {
			delete(m.tenants, tenant)
		}
	}
	return seen
}

type report struct {
	Services map[string]*serviceReport `json:"services"`
	Sum      counters                  `json:"sum"`
}

type serviceReport struct {
	Subservices map[string]counters `json:"subservices"`
	Sum         counters            `json:"sum"`
}

func (r *report) add(tenant ngsi.Tenant, c counters) {
	if r.Services[tenant.Service] == nil {
		r.Services[tenant.Service] = &serviceReport{make(map[string]counters), zeros()}
	}
	service := r.Services[tenant.Service]
	if service.Subservices[tenant.Path] == nil {
		service.Subservices[tenant.Path] = zeros()
	}
	for _, sum := range []counters{r.Sum, service.Sum, service.Subservices[tenant.Path]} {
		sum.add(c)
	}
}

// average turns each total of serviceTime into the mean of a request.
func (r *report) average() {
	mean := func(c counters) { c["serviceTime"] /= max(1, c["incomingTransactions"]) }
	for _, service := range r.Services {
		for _, c := range service.Subservices {
			mean(c)
		}
		mean(service.Sum)
	}
	mean(r.Sum)
}

func (c *call) metrics(reset bool) (*report, error) {
	sent, err := ask[struct {
		Counts []struct {
			Location string `json:"location"`
			Type     string `json:"type"`
			Attempts int    `json:"attempts"`
			Failures int    `json:"failures"`
			actors.Traffic
		} `json:"counts"`
	}](c, "service/outbox", "counts", object{"reset": encode(reset)})
	if err != nil {
		return nil, err
	}
	r := &report{make(map[string]*serviceReport), zeros()}
	for tenant, served := range c.meter.read(c.Caller(), reset) {
		r.add(tenant, served)
	}
	for _, n := range sent.Counts {
		if tenant := ngsi.TenantOf(n.Location); tenant != (ngsi.Tenant{}) {
			r.add(tenant, outcomes(actionCounters[n.Type], n.Attempts, n.Failures))
			r.add(tenant, transactions("outgoing", n.Traffic))
		}
	}
	r.average()
	return r, nil
}

func (c *call) getMetrics() (reply, error) {
	r, err := c.metrics(c.Request.URL.Query().Get("reset") == "true")
	return reply{body: encode(r)}, err
}

func (c *call) resetMetrics() (reply, error) {
	_, err := c.metrics(true)
	return reply{}, err
}
