package perseo

import (
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/compat/ngsi"
)

// taken is what became of one entity of a notice.
type taken struct {
	ID       jsontext.Value `json:"id"`
	Fired    []string       `json:"fired"`
	Failures []struct {
		Rule  string `json:"rule"`
		Error string `json:"error"`
	} `json:"failures,omitempty"`
}

// underWay is how many entities of a notice may wait for one write.
const underWay = 256

// notice ingests an event for each entity, and none if one is malformed.
func (c *call) notice() (reply, error) {
	bare := strings.EqualFold(c.Request.Header.Get("Ngsiv2-AttrsFormat"), "keyValues")
	entities, err := ngsi.ReadNotice(c.Body, bare)
	if err != nil {
		return reply{}, err
	}
	if paths := len(c.tenants); paths > 1 && paths != len(entities) {
		return reply{}, invalidf("Fiware-ServicePath lists %d paths for %d entities; give one for all, or one for each", paths, len(entities))
	}
	var results []taken
	for first := 0; first < len(entities); first += underWay {
		var answers []<-chan cluster.Response
		for i := first; i < min(first+underWay, len(entities)); i++ {
			answers = append(answers, c.ingest(c.tenantOf(i), entities[i]))
		}
		for i, answer := range answers {
			result, refusal := c.outcome(c.tenantOf(first+i), <-answer)
			if result.ID = entities[first+i]["id"]; refusal == nil {
				results = append(results, result)
			} else if err == nil {
				err = fmt.Errorf("the entity %s: %w", result.ID, refusal)
			}
		}
	}
	if err != nil {
		return reply{}, fmt.Errorf("%w; %d of %d entities were taken", err, len(results), len(entities))
	}
	return enclose(results), nil
}

func (c *call) tenantOf(entity int) ngsi.Tenant { return c.tenants[entity%len(c.tenants)] }

func (c *call) ingest(tenant ngsi.Tenant, e ngsi.Entity) <-chan cluster.Response {
	e["noticeId"], e["noticeTS"] = encode(uuid.NewString()), encode(c.Stamp.Timestamp)
	e["service"], e["subservice"] = encode(tenant.Service), encode(tenant.Path)
	return c.start(address(tenant), "ingest", object{"event": encode(e)})
}

// outcome logs the rules that failed, since a broker reads no answers. Their
// event was taken all the same, and an error would have the broker give up on
// the subscription.
func (c *call) outcome(tenant ngsi.Tenant, response cluster.Response) (taken, error) {
	result, err := read[taken](response)
	for _, f := range result.Failures {
		c.Log.Warn("a rule failed", zap.String("location", tenant.Location()), zap.String("correlator", c.Stamp.Correlator), zap.String("error", f.Error))
		err = nil
	}
	c.meter.add(tenant, counters{"firedRules": float64(len(result.Fired)), "errAction": float64(len(result.Failures))})
	return result, err
}
