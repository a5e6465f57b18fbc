package engine

import (
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/troupe-run/troupe/engine/internal/catalog"
	"github.com/troupe-run/troupe/engine/internal/form"
	"github.com/troupe-run/troupe/engine/internal/match"
	"github.com/troupe-run/troupe/engine/internal/value"
)

type envFunction func(*host, arguments) (value.Value, error)

// envFunctions returns the functions of a script's Env, under Rulio's names.
func envFunctions() map[string]envFunction {
	return map[string]envFunction{
		"AddFact":      (*host).addFact,
		"AddRule":      (*host).addRule,
		"RemFact":      (*host).remove,
		"RemRule":      (*host).remove,
		"Search":       (*host).search,
		"Query":        (*host).runQuery,
		"ProcessEvent": (*host).processEvent,
		"match":        (*host).match,
		"out":          (*host).emitValue,
		"log":          (*host).logValue,
		"encode":       (*host).encode,
		"secsFromNow":  (*host).secondsSince,
		"sleep":        (*host).sleep,
		"get":          outside((*host).get),
		"getc":         outside((*host).getCached),
		"http":         outside((*host).http),
		"httpx":        outside((*host).httpx),
		"exec":         outside((*host).exec),
		"bash":         outside((*host).bash),
	}
}

func (h *host) addFact(args arguments) (value.Value, error) { return h.add(args, h.tx.addFact) }
func (h *host) addRule(args arguments) (value.Value, error) { return h.add(args, h.tx.addRule) }

func (h *host) add(args arguments, add func(id string, v value.Value, author string) (string, error)) (value.Value, error) {
	v, err := args.object(1)
	if err != nil {
		return v, err
	}
	id, err := add(args.text(0), v, h.entry.Author)
	return value.String(id), err
}

func (h *host) remove(args arguments) (value.Value, error) {
	return value.String(args.text(0)), h.tx.Remove(args.text(0))
}

func (h *host) search(args arguments) (value.Value, error) { return h.find(args, true) }

func (h *host) find(args arguments, inherited bool) (value.Value, error) {
	pattern, err := args.object(0)
	if err != nil {
		return pattern, err
	}
	var found []value.Value
	before := h.tx.location.stats.FactCandidates
	err = h.tx.searchFor(pattern, inherited, func(entry *catalog.Entry, rows []match.Bindings) error {
		found = append(found, value.Object(
			value.Member{Key: "Id", Value: value.String(entry.ID())},
			value.Member{Key: "Js", Value: value.String(entry.Fact.String())},
			value.Member{Key: "Bindingss", Value: rowsValue(rows)}))
		return nil
	})
	return value.Object(
		value.Member{Key: "Found", Value: value.Array(found...)},
		value.Member{Key: "Checked", Value: value.Int(int64(h.tx.location.stats.FactCandidates - before))}), err
}

func (h *host) runQuery(args arguments) (value.Value, error) {
	condition, err := args.object(0)
	if err != nil {
		return condition, err
	}
	if err := h.tx.enter(); err != nil {
		return value.Value{}, err
	}
	defer h.tx.leave()
	rows, err := h.query(condition)
	return value.Object(value.Member{Key: "Bss", Value: rowsValue(rows)}), err
}

// processEvent returns the work tree. Rulio's scripts see its root's fields
// capitalized as well.
func (h *host) processEvent(args arguments) (value.Value, error) {
	tree, err := h.raise(args)
	return alsoCapitalized(tree), err
}

func (h *host) raise(args arguments) (value.Value, error) {
	event, err := args.object(0)
	if err != nil {
		return event, err
	}
	var tree value.Value
	err = h.tx.atomically(func() error {
		result, err := h.tx.ingest(event, "", h.entry.Author)
		if err != nil {
			return err
		}
		for _, failure := range result.Failures {
			if !failure.InAction || failure.Serial || errors.Is(failure.Err, ErrTooLarge) {
				return failure.Err
			}
		}
		h.result.Failures = append(h.result.Failures, result.Failures[:min(len(result.Failures), maxFailures-len(h.result.Failures))]...)
		work, err := h.tx.Work(result)
		if err == nil {
			tree, err = value.Parse(work, h.tx.engine.limits.Depth+workDepth)
		}
		return err
	})
	return tree, err
}

func (h *host) match(args arguments) (value.Value, error) {
	rows, err := h.tx.match(args.at(0).Value, args.at(1).Value)
	return rowsValue(rows), err
}

func (h *host) emitValue(args arguments) (value.Value, error) {
	h.out = new(args.at(0).Value)
	return *h.out, h.output(*h.out)
}

func (h *host) logValue(args arguments) (value.Value, error) {
	h.log(args.text(0))
	return value.Bool(true), nil
}

func (*host) encode(args arguments) (value.Value, error) {
	return value.String(url.QueryEscape(args.text(0))), nil
}

func (h *host) secondsSince(args arguments) (value.Value, error) {
	then, err := time.Parse(time.RFC3339, args.text(0))
	if err != nil {
		return value.Value{}, fmt.Errorf("%s: %q is no RFC 3339 time", args.function, args.text(0))
	}
	return value.Number(h.Now().Sub(then).Seconds()), nil
}

func (h *host) sleep(args arguments) (value.Value, error) {
	nanoseconds := args.at(0).Value
	if nanoseconds.Float() > float64(time.Until(h.tx.deadline)) {
		return nanoseconds, form.TooLarge("%s: the event would run past its %s", args.function, h.tx.engine.limits.EventTime)
	}
	select {
	case <-time.After(time.Duration(nanoseconds.Float())):
	case <-h.tx.ctx.Done():
	}
	return nanoseconds, h.tx.ctx.Err()
}
