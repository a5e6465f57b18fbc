package letter

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/cluster"
	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/kit/jsonopt"
)

// Executed is the table of Executions, under their location's name.
const Executed = "executed"

// Execution is the last success of one action of a rule for one entity.
type Execution struct {
	engine.IntervalKey
	Type       string    `json:"type"`
	Time       time.Time `json:"time"`
	Correlator string    `json:"correlator"`
}

// ExecutionKey returns where the last success of l's action for its entity is kept.
func (l *Letter) ExecutionKey() cluster.Key {
	const longest = 512
	s := l.Action.IntervalKey()
	if len(s.Entity) > longest {
		digest := sha256.Sum256([]byte(s.Entity))
		s.Entity = hex.EncodeToString(digest[:])
	}
	name, _ := json.Marshal(s, jsonopt.Lenient) // plain data
	return cluster.Key{Table: Executed, Owner: l.Location, Name: string(name)}
}

// Execution returns the record of a success. It is short enough for the store to
// take beside the deletion of the letter even when the disk is nearly full.
func (l *Letter) Execution(at time.Time) []byte {
	const room = 96
	return fmt.Appendf(nil, "%d %s %s", at.UnixMilli(), l.Action.Type, l.Correlator[:min(len(l.Correlator), room)])
}

// ReadExecution is the inverse of ExecutionKey and Execution.
func ReadExecution(key cluster.Key, record []byte) (*Execution, error) {
	e := &Execution{Time: executedAt(record)}
	_, rest, _ := strings.Cut(string(record), " ")
	e.Type, e.Correlator, _ = strings.Cut(rest, " ")
	return e, json.Unmarshal([]byte(key.Name), &e.IntervalKey)
}

func executedAt(record []byte) time.Time {
	digits, _, _ := strings.Cut(string(record), " ")
	ms, _ := strconv.ParseInt(digits, 10, 64) // no record is as good as one from 1970
	return time.UnixMilli(ms).UTC()
}

// Pace is what decides whether a letter with an interval is sent.
type Pace struct {
	Key cluster.Key
	// A success after Since makes the letter needless.
	Since time.Time
}

// Pace returns the pace of a letter that has an interval.
func (l *Letter) Pace() Pace {
	return Pace{l.ExecutionKey(), l.Action.IntervalStart(l.Created)}
}

// TooSoon reports whether the store knows of such a success. If it cannot be
// read the letter is sent, since one too many does less harm than none.
func (p Pace) TooSoon(node *cluster.Node) bool {
	record, err := node.Get(p.Key)
	return err == nil && record != nil && executedAt(record).After(p.Since)
}
