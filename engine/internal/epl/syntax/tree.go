// Package syntax parses EPL, the language of Esper 8, into a tree. It knows the
// shape of a statement, but not which functions or windows there are.
package syntax

// Statement is one select.
type Statement struct {
	Declared []*Declaration
	Insert   *Insert
	Rstream  bool
	Distinct bool
	Columns  []Column
	From     Source
	Match    *Recognize
	Where    *Expr
	GroupBy  []*Expr
	Having   *Expr
	Output   *Output
	OrderBy  []*Expr
	Limit    *Expr
	Offset   *Expr
}

// Declaration names an expression.
type Declaration struct {
	Pos
	Name   string
	Params []string
	Body   *Expr
}

// Insert is the clause "insert into".
type Insert struct {
	Pos
	Stream string
	Names  []string // of the columns, in place of their own
}

// Column is an item of a select or of measures.
type Column struct {
	Expr  *Expr
	Alias string
}

// Source is what a statement reads: a filtered stream or a pattern, through
// any windows.
type Source struct {
	Filter  *Filter
	Pattern *Pattern
	Windows []*Expr // calls
	Alias   string
}

// Filter picks events of a stream.
type Filter struct {
	Pos
	Tag    string
	Stream string
	Test   *Expr // nil for all
}

// Output is the clause that limits the rate of rows. One of Period, Events and
// Cron is set.
type Output struct {
	Pos
	Mode   string // "", "all", "first", "last" or "snapshot"
	Period *Expr
	Events *Expr
	Cron   []*Expr
}

// Pattern is a node of an event pattern.
type Pattern struct {
	Pos
	// Op is "filter", "every", "->", "and", "or", "not", "repeat", "while", or
	// the name of a timer, such as "timer:within".
	Op     string
	Parts  []*Pattern
	Filter *Filter
	// Args are the keys of every-distinct, the arguments of a timer, the test
	// of a while, or the two bounds of a repeat, each of which may be nil.
	Args []*Expr
}

// Recognize is the clause "match_recognize".
type Recognize struct {
	Pos
	PartitionBy  []*Expr
	Measures     []Column
	All          bool
	Skip         string // "past last", "to next" or "to current"
	Pattern      *Rows
	Interval     *Expr
	OrTerminated bool
	Defines      []*Declaration
}

// Rows is a regular expression over rows.
type Rows struct {
	Pos
	Variable  string  // of a leaf
	Parts     []*Rows // in sequence, or else
	Either    bool    // as alternatives
	Min, Max  int     // repetitions; Max is -1 for any number
	Reluctant bool
}

// Kind is the form of an expression.
type Kind uint8

// The forms, each with the fields that it uses.
const (
	Keyword  Kind = iota // Name is "null", "true" or "false"
	Number               // Name is the literal
	String               // Name is the text
	Period               // Args are amounts of the units in Words
	Name                 // Name, Dynamic
	Member               // Args[0].Name, Dynamic
	Index                // Args[0][Args[1]]
	Call                 // Name(Args), Distinct
	Method               // Args[0].Name(Args[1:])
	Operator             // Name is the operator, in lower case
	Case                 // Args are pairs of when and then, and last the else
	Lambda               // Words => Args[0]
	Array                // {Args}
	Star                 // *, or Args[0].*
	Named                // Name: Args[0]
)

// Expr is a node of an expression.
type Expr struct {
	Pos
	Kind     Kind
	Name     string
	Args     []*Expr
	Words    []string
	Dynamic  bool // written with a question mark
	Distinct bool
	Source   string // as it was written
}

// Is reports whether e applies the operator.
func (e *Expr) Is(operator string) bool { return e != nil && e.Kind == Operator && e.Name == operator }

// Path returns a name with its members, such as "java.lang.Math", or "" if e
// is anything else.
func (e *Expr) Path() string {
	switch e.Kind {
	case Name:
		return e.Name
	case Member:
		if path := e.Args[0].Path(); path != "" {
			return path + "." + e.Name
		}
	}
	return ""
}

// MoveTo has faults anywhere in e reported at one place.
func (e *Expr) MoveTo(at Pos) {
	e.Pos = at
	for _, arg := range e.Args {
		arg.MoveTo(at)
	}
}

// And joins tests, either of which may be nil.
func And(a, b *Expr) *Expr {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	}
	return &Expr{Pos: a.Pos, Kind: Operator, Name: "and", Args: []*Expr{a, b}}
}

// Conjuncts returns the tests that must all hold for e to hold.
func (e *Expr) Conjuncts() []*Expr {
	switch {
	case e == nil:
		return nil
	case e.Is("and"):
		return append(e.Args[0].Conjuncts(), e.Args[1].Conjuncts()...)
	}
	return []*Expr{e}
}
