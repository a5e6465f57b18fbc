package script

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/dop251/goja"
	"github.com/dop251/goja/ast"
	"github.com/dop251/goja/parser"
)

// maxSource bounds the work and the Go stack of the parser, which cannot be
// interrupted.
const maxSource = 1 << 20

// Program is a compiled script. It is immutable and safe for concurrent use.
type Program struct {
	name string
	traits
	unit
	// asLibrary compiles the form whose let, const and class declarations
	// outlive it. It is nil for a program that has none.
	asLibrary func() (unit, error)
}

// unit is code, and the global variables to declare before it runs.
type unit struct {
	code *goja.Program
	vars []string
}

// Compile compiles source. Errors in a library are reported under its name.
func Compile(name, source string) (*Program, error) {
	tree, err := parse(name, source)
	if err != nil {
		return nil, err
	}
	p := &Program{name: name}
	if p.traits, err = survey(tree); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(tree.Body, isLexical) {
		p.asLibrary = sync.OnceValues(func() (unit, error) { return compileLibrary(name, source) })
	}
	if p.unit, err = generate(tree); err != nil {
		return nil, err
	}
	return p, nil
}

// Reads reports whether the program may read the global variable name. It
// speaks for this program alone: ask each of its libraries too.
func (p *Program) Reads(name string) bool {
	_, named := slices.BinarySearch(p.names, name)
	return named || p.opaque
}

func compileLibrary(name, source string) (unit, error) {
	tree, err := parse(name, source)
	if err != nil {
		return unit{}, err
	}
	publishLexicals(tree)
	return generate(tree)
}

func parse(name, source string) (tree *ast.Program, err error) {
	if len(source) > maxSource {
		return nil, limitError("the source is longer than %d bytes", maxSource)
	}
	defer survive(&err)
	// A source map comment would have the parser read any file that it names.
	tree, err = goja.Parse(name, source, parser.WithDisableSourceMaps)
	return tree, syntaxError(err)
}

func generate(tree *ast.Program) (u unit, err error) {
	defer survive(&err)
	if err := instrument(tree); err != nil {
		return unit{}, err
	}
	strict := isStrict(tree.Body)
	u.vars = enclose(tree)
	u.code, err = goja.CompileAST(tree, strict)
	return u, syntaxError(err)
}

// survive, when deferred, turns a panic of the compiler into an error.
func survive(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("the script cannot be compiled: %v", cause)
	}
}

func syntaxError(err error) error {
	syntax, ok := errors.AsType[*goja.CompilerSyntaxError](err)
	if !ok || syntax.File == nil {
		return err
	}
	at := syntax.File.Position(syntax.Offset)
	return fmt.Errorf("SyntaxError: %s (line %d, column %d)", syntax.Message, at.Line, at.Column)
}
