package script

import (
	"cmp"
	"slices"

	"github.com/dop251/goja/ast"
	"github.com/dop251/goja/token"
)

// traits is what a program's text tells about its runs.
type traits struct {
	names      []string // every identifier, sorted; local ones too, which errs on the safe side
	opaque     bool     // may reach globals that it does not name
	evaluates  bool     // may compile code as it runs; implies opaque and patches
	patches    bool     // may change a built-in, or notice that it cannot
	coroutines bool     // has a generator or an async function
}

func survey(tree *ast.Program) (traits, error) {
	var t traits
	var refused error
	err := walk(tree, func(node ast.Node, above path) ast.Node {
		t.note(node, above)
		if literal, ok := node.(*ast.RegExpLiteral); ok && len(literal.Pattern) > maxPattern {
			refused = errLongPattern
		}
		return node
	})
	slices.Sort(t.names)
	t.names = slices.Clone(slices.Compact(t.names))
	t.opaque = t.opaque || t.evaluates
	t.patches = t.patches || t.evaluates
	return t, cmp.Or(err, refused)
}

func (t *traits) note(node ast.Node, above path) {
	switch node := node.(type) {
	case *ast.Identifier:
		t.variable(node, above)
	case *ast.PropertyShort:
		t.variable(&node.Name, nil)
		t.property(node.Name.Name.String())
	case *ast.DotExpression:
		if !isPlainConstructor(node, above) {
			t.property(node.Identifier.Name.String())
		}
		t.patches = t.patches || isBuiltin(node.Identifier.Name.String())
	case *ast.StringLiteral:
		t.property(node.Value.String())
	case *ast.ThisExpression:
		// In a sloppy function too, this may be the global object.
		t.opaque = true
		t.patches = t.patches || !slices.ContainsFunc(above, bindsThis)
	case *ast.WithStatement:
		t.opaque = true
	case *ast.FunctionLiteral:
		t.coroutines = t.coroutines || node.Async || node.Generator
	case *ast.ArrowFunctionLiteral:
		t.coroutines = t.coroutines || node.Async
	}
}

func (t *traits) variable(id *ast.Identifier, above path) {
	name := id.Name.String()
	t.names = append(t.names, name)
	switch name {
	case "eval", "Function":
		t.evaluates = true
	case "globalThis":
		t.opaque, t.patches = true, true
	case "Env", "Envs":
		t.opaque = true
		t.patches = t.patches || isWritten(id, above)
	}
	if isBuiltin(name) && !isOnlyUsed(id, above) {
		t.patches = true
	}
}

// property notes the names that lead from any value to the built-ins behind it.
func (t *traits) property(name string) {
	switch name {
	case "constructor":
		t.evaluates = true
	case "__proto__", "getPrototypeOf", "getOwnPropertyDescriptor", "getOwnPropertyDescriptors":
		t.patches = true
	}
}

// isPlainConstructor reports whether node is an x.constructor that is only
// compared, assigned or asked its name, as libraries commonly do.
func isPlainConstructor(node *ast.DotExpression, above path) bool {
	if member(node) != "constructor" {
		return false
	}
	switch parent := above.up(1).(type) {
	case *ast.BinaryExpression:
		return isEquality(parent)
	case *ast.AssignExpression:
		return parent.Left == node && parent.Operator == token.ASSIGN
	}
	return member(above.up(1)) == "name"
}

func isEquality(e *ast.BinaryExpression) bool {
	return slices.Contains([]token.Token{token.EQUAL, token.NOT_EQUAL, token.STRICT_EQUAL, token.STRICT_NOT_EQUAL}, e.Operator)
}

// isOnlyUsed reports whether a mention of a built-in neither changes it nor
// lets it out of sight.
func isOnlyUsed(id ast.Node, above path) bool {
	switch parent := above.up(1).(type) {
	case *ast.DotExpression:
		if member(parent) == "prototype" { // as in Array.prototype.slice.call(arguments)
			borrow := member(above.up(3))
			return member(above.up(2)) != "" && (borrow == "call" || borrow == "apply") && !isWritten(id, above)
		}
		return !isWritten(id, above)
	case *ast.CallExpression: // Number(x), or xs.map(Number)
		return parent.Callee == id || member(parent.Callee) == "map" || member(parent.Callee) == "filter"
	case *ast.NewExpression:
		return parent.Callee == id
	case *ast.BinaryExpression:
		return parent.Operator == token.INSTANCEOF || isEquality(parent)
	case *ast.UnaryExpression:
		return parent.Operator == token.TYPEOF
	}
	return false
}

// isWritten reports whether node is at the root of what is assigned or deleted.
func isWritten(node ast.Node, above path) bool {
	for _, parent := range slices.Backward(above) {
		switch parent := parent.(type) {
		case *ast.DotExpression:
		case *ast.BracketExpression:
			if parent.Left != node {
				return false
			}
		case *ast.AssignExpression:
			return parent.Left == node
		case *ast.UnaryExpression:
			return parent.Operator == token.DELETE || parent.Operator == token.INCREMENT || parent.Operator == token.DECREMENT
		default:
			return false
		}
		node = parent
	}
	return false
}

// member returns b for the node a.b, and "" for any other.
func member(node ast.Node) string {
	if dot, ok := node.(*ast.DotExpression); ok {
		return dot.Identifier.Name.String()
	}
	return ""
}

func bindsThis(node ast.Node) bool {
	switch node.(type) {
	case *ast.FunctionLiteral, *ast.ClassLiteral:
		return true
	}
	return false
}
