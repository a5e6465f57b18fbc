package script

import (
	"reflect"

	"github.com/dop251/goja/ast"
)

// maxNesting bounds the depth of a syntax tree, which goja's compiler descends
// on the Go stack. The parser's own bound misses chains such as a+b+c+...
const maxNesting = 2000

var astPackage = reflect.TypeFor[ast.Program]().PkgPath()

// path is the ancestors of a node, outermost first.
type path []ast.Node

// up returns the parent for 1, its parent for 2, and nil above the root.
func (p path) up(n int) ast.Node {
	if n > len(p) {
		return nil
	}
	return p[len(p)-n]
}

// walk visits every node after its children, and puts what visit returns in
// its place. The name after a dot, or in a shorthand property, is part of its
// parent and is not visited.
//
// goja has no visitor. Reflection finds the children because a switch over
// seventy node types would silently skip the next one that goja adds, and with
// it the checks that belong inside.
func walk(tree *ast.Program, visit func(ast.Node, path) ast.Node) error {
	w := walker{visit: visit}
	w.descend(reflect.ValueOf(tree.Body))
	return w.err
}

type walker struct {
	visit func(ast.Node, path) ast.Node
	path  path
	err   error
}

func (w *walker) descend(v reflect.Value) {
	switch v.Kind() {
	case reflect.Slice:
		// Lists of declarations repeat bindings that are also in the body.
		if v.Type() != reflect.TypeFor[[]*ast.VariableDeclaration]() {
			for i := range v.Len() {
				w.descend(v.Index(i))
			}
		}
	case reflect.Struct:
		if v.Type().PkgPath() == astPackage {
			for _, field := range v.Fields() {
				w.descend(field)
			}
		}
	case reflect.Interface, reflect.Pointer:
		w.follow(v)
	default:
	}
}

func (w *walker) follow(slot reflect.Value) {
	target := slot
	if slot.Kind() == reflect.Interface {
		target = slot.Elem()
	}
	if target.Kind() != reflect.Pointer || target.IsNil() || w.err != nil {
		return
	}
	node, ok := reflect.TypeAssert[ast.Node](target)
	if !ok {
		w.descend(target.Elem())
		return
	}
	if len(w.path) == maxNesting {
		w.err = limitError("the source nests deeper than %d levels", maxNesting)
		return
	}
	w.path = append(w.path, node)
	w.descend(target.Elem())
	w.path = w.path[:len(w.path)-1]
	if w.err != nil {
		return
	}
	if replacement := w.visit(node, w.path); replacement != node {
		slot.Set(reflect.ValueOf(replacement))
	}
}
