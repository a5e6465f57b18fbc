package items

import (
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// store makes a robot's changes and records its event, or does neither.
func (s *service) store(t *cluster.Turn, robot *line.Robot, r line.Report) error {
	// The item itself was in the grant when it was locked, whatever that is now.
	c := s.changeBy(&cluster.Caller{Role: cluster.System}, line.Cause{})
	d, err := c.existing(r.Item)
	if err != nil {
		return err
	}
	c.caller, c.cause = &robot.Rights, d.was.Cause
	d.Cause, d.Reruns = d.was.Cause, d.was.Reruns
	if err := c.apply(d, r); err != nil {
		return fmt.Errorf("the result was refused: %w", err)
	}
	// The robot's own changes leave its event new. Anyone else's make it old.
	version := r.Version
	if version == d.was.Version {
		version = d.Version
	}
	d.record(event{Event: r.Event, Agent: robot.Rights.ID, Outcome: r.Result.Outcome, Details: shorten(r.Result.Details), Time: c.now, Version: version})
	return c.commit(t)
}

func (c *change) apply(d *draft, r line.Report) (err error) {
	result := r.Result
	var data []byte
	if result.Data != nil {
		if data, err = c.dataOf(d); err == nil {
			data, err = c.Engine.PatchItemData(data, result.Data)
		}
	}
	if err == nil {
		err = c.set(d, result.Types, data)
	}
	if err != nil {
		return err
	}
	if len(result.Items) > maxBulk {
		return fmt.Errorf("items: work may add %d", maxBulk)
	}
	for i, added := range result.Items {
		if added.ID == d.id {
			return fmt.Errorf(`items[%d]: is the item itself, which "data" and "types" change`, i)
		}
		if _, err := c.put(added.ID, added.Types, added.Data); err != nil {
			return fmt.Errorf("items[%d]: %w", i, err)
		}
	}
	return c.countReruns(d.state.Outcome(r.Event) != "", d)
}

// shorten turns details that are too long into text that is not.
func shorten(details []byte) []byte {
	if len(details) <= maxDetails {
		return details
	}
	var text string
	if json.Unmarshal(details, &text, jsonopt.Lenient) != nil {
		text = string(details)
	}
	for len(details) > maxDetails {
		text = text[:min(maxDetails-16, len(text)*3/4)]
		details = encode(strings.ToValidUTF8(text, "") + "…")
	}
	return details
}
