package robot

import (
	"bytes"
	"cmp"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/actors/internal/letter"
	"github.com/troupe-run/troupe/actors/internal/line"
	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/declared"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// definition is for engine.ParseRobot.
type definition struct {
	Event       jsontext.Value `json:"event,omitzero"`
	Trigger     jsontext.Value `json:"trigger,omitzero"`
	Work        jsontext.Value `json:"work,omitzero"`
	Concurrency jsontext.Value `json:"concurrency,omitzero"`
	Batch       jsontext.Value `json:"batch,omitzero"`
	Timeout     jsontext.Value `json:"timeout,omitzero"`
	Poll        jsontext.Value `json:"poll,omitzero"`
	Retries     jsontext.Value `json:"retries,omitzero"`
	Labels      jsontext.Value `json:"labels,omitzero"`
}

type defineParams struct {
	definition
	DryRun bool `json:"dry_run"`
	// Source names a caller that repeats itself, such as a node at each start.
	// Its definition is stored only if it has edited it since the last time.
	Source string `json:"source"`
}

type defined struct {
	// Change is "add", "update" or "none".
	Change string `json:"change"`
}

// define leaves a robot that is paused so.
func (r *robot) define(t *cluster.Turn, p defineParams) (*defined, error) {
	compiled, err := r.check(t.Caller, p)
	if err != nil {
		return nil, line.WithStatus(err)
	}
	h, _ := declared.Load(p.Source, r.declared.read) // it is in memory
	next, result := line.Record{Definition: jsontext.Value(compiled.Source), Author: letter.Author(t.Caller)}, &defined{"none"}
	switch {
	case !h.Declare(declared.Whole, line.Digest(compiled.Source)):
	case r.record == nil && len(r.Robots.Names()) >= r.MaxRobots:
		return nil, cluster.Failf(cluster.StatusTooLarge, "there may be %d robots; delete one, or raise limits.robots", r.MaxRobots)
	case r.record == nil:
		result.Change = "add"
	case !bytes.Equal(r.record.Definition, next.Definition):
		result.Change, next.Paused = "update", r.record.Paused
	}
	if p.DryRun {
		return result, nil
	}
	if result.Change != "none" {
		r.save(t, &next)
	}
	h.Save(func(source string, d declared.Digests) {
		r.declared[source] = d[declared.Whole]
		data, _ := json.Marshal(r.declared) // plain data
		t.Batch.Put(declaredKey(r.name), data)
	})
	return result, nil
}

func (r *robot) check(caller *cluster.Caller, p defineParams) (*engine.Robot, error) {
	if len(p.Source) > declared.MaxSource {
		return nil, cluster.Failf(cluster.StatusTooLarge, "params.source may be %d bytes long", declared.MaxSource)
	}
	source, err := json.Marshal(p.definition, jsonopt.Lenient)
	if err != nil {
		return nil, err
	}
	compiled, err := engine.ParseRobot(source)
	switch {
	case err != nil:
		return nil, err
	case compiled.Command != nil:
		return compiled, caller.Needs("define a robot that runs a command")
	case compiled.Request == nil:
		return compiled, nil
	}
	request := cluster.Request{Address: compiled.Request.Address, Name: compiled.Request.Name}
	if err = cluster.CheckAddress("work.request.address: the address", request.Address); !r.node.Hosts(request.Address) {
		err = cmp.Or(err, caller.MayCall(request.Topic()))
	}
	return compiled, err
}

// save deletes the robot if the record is nil.
func (r *robot) save(t *cluster.Turn, record *line.Record) {
	if r.record = record; record == nil {
		t.Batch.Delete(line.RobotKey(r.name))
	} else {
		data, _ := json.Marshal(record, jsontext.PreserveRawStrings(true)) // the engine wrote it
		t.Batch.Put(line.RobotKey(r.name), data)
	}
	line.Wake(&t.Batch, r.name)
}

func (r *robot) exists() error {
	if r.record == nil {
		return cluster.Failf(cluster.StatusNotFound, "there is no robot %q", r.name)
	}
	return nil
}

type description struct {
	Robot  jsontext.Value `json:"robot"`
	Paused bool           `json:"paused"`
	// Node is where its actor is.
	Node string `json:"node"`
}

func (r *robot) describe(*cluster.Turn, none) (*description, error) {
	if err := r.exists(); err != nil {
		return nil, err
	}
	return &description{r.record.Definition, r.record.Paused, r.node.Name()}, nil
}

// pause lets the attempts that have begun finish.
func (r *robot) pause(t *cluster.Turn, _ none) (*none, error) { return nil, r.setPaused(t, true) }

func (r *robot) resume(t *cluster.Turn, _ none) (*none, error) { return nil, r.setPaused(t, false) }

func (r *robot) setPaused(t *cluster.Turn, paused bool) error {
	if r.record != nil && r.record.Paused != paused {
		r.record.Paused = paused
		r.save(t, r.record)
	}
	return r.exists()
}

// delete stops the work that has begun, and records nothing for it.
func (r *robot) delete(t *cluster.Turn, _ none) (*none, error) {
	err := r.exists()
	if err == nil {
		r.save(t, nil)
	}
	return nil, err
}

// digests has the digest of what each source last defined, and under the empty
// name of the last edit by anyone. It outlives the robot, so that a node that
// repeats its project does not bring back one that was deleted.
type digests map[string]string

func declaredKey(name string) cluster.Key { return cluster.Key{Table: "robot_declared", Owner: name} }

func (d digests) read(source string) (declared.Digests, error) {
	return declared.Digests{declared.Whole: d[source]}, nil
}
